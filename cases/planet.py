"""A planet grows from a small core under its own gravity. What stress does it hold?

Brown and Goodman found it to be a pure pressure, (2π/3) G ρ² (b² − r²), whatever Poisson's ratio,
and it is checked against that. The same planet, made whole before gravity acts, holds shear stress
too. Units are SI; the strains are below 1e-4.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

G, DENSITY, CORE, RADIUS = 6.674e-11, 3000.0, 100.0, 50e3


def main(small=False, output=Path("output")):
    # The problem
    layers = 16 if small else 128
    problem = fa.Problem(
        fa.interval(0.0, CORE, cells=2),
        "sphere",
        fa.NeoHookean.from_young(70e9, 0.25, DENSITY),
        growth=[fa.Accretion("outer", speed=RADIUS - CORE)],
        loads=[fa.Gravity(fa.Field(lambda x, t: -4 / 3 * np.pi * G * DENSITY * x))],
    )

    # The solve
    grown = fa.solve(problem, np.linspace(0, 1, layers + 1)).final
    whole = fa.solve(problem.replace(mesh=fa.interval(0.0, RADIUS, 32), growth=[]), [0.0]).final

    r = np.linspace(0, RADIUS, 26)
    exact = -2 / 3 * np.pi * G * DENSITY**2 * (RADIUS**2 - r**2)
    stress, unborn = grown.stress_at(r), whole.stress_at(r)

    # The picture
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.plot(r / 1e3, exact / 1e6, "k", lw=1, label="Brown and Goodman")
    for n, (name, marker) in enumerate([("radial", "o"), ("hoop", "+")]):
        ax.plot(r / 1e3, stress[n, n] / 1e6, f"C{n}{marker}", mfc="none", label=f"grown, {name}")
        ax.plot(r / 1e3, unborn[n, n] / 1e6, f"C{n}--", label=f"made whole, {name}")
    ax.set(xlabel="radius (km)", ylabel="stress (MPa)")
    ax.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "planet.png")
    plt.close(figure)

    # The check
    print(f"pressure at the centre {-stress[0, 0, 0]:.5g}, exact {-exact[0]:.5g}")
    print(f"made whole, it would be {-unborn[0, 0, 0]:.5g}")
    tolerance = 1e-4 + 6 / layers**2  # the closed form neglects the strain
    assert np.abs(stress[[0, 1], [0, 1]] - exact).max() < tolerance * np.abs(exact).max()


if __name__ == "__main__":
    main()
