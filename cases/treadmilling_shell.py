"""A gel grows on a rigid bead and dissolves outside. How thick does it get, and at what stress?

New gel pushes the old away, so the shell is stretched around the bead. Its outer radius b obeys
db/dt = u/b² − v for a bead of radius 1, and settles at √(u/v) while gel keeps passing through it.
The radius is checked against that equation, and the stresses against their closed form.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import fem_accretion as fa

GROWTH, LOSS, SEED, END = 1.0, 0.5, 1.1, 4.0  # u, v, the first outer radius, the last time


def main(small=False, output=Path("output")):
    # The problem
    layers = 96 if small else 512
    problem = fa.Problem(
        fa.interval(1.0, SEED, cells=4),
        "sphere",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("inner", speed=GROWTH), fa.Ablation("outer", LOSS, measure="current")],
        loads=[fa.Fixed("inner")],  # a support on the growing boundary: the front stays
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, END, layers + 1))
    times, tolerance = result.times, 2 * (GROWTH * END / layers) ** 2

    outer = result.history(lambda state: state.boundary("outer").item())
    path = solve_ivp(lambda t, b: GROWTH / b**2 - LOSS, (0, END), [SEED], t_eval=times, rtol=1e-10)
    b = path.y[0]

    r = np.linspace(1, min(b[-1], outer[-1]), 21)
    radial = r**2 + r**-4 / 2 - b[-1] ** 2 - b[-1] ** -4 / 2
    exact = np.array([radial, radial + r**2 - r**-4])
    found = result.final.stress_at(r)[[0, 1], [0, 1]]

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.plot(times, b, label="exact")
    left.plot(times[:: layers // 16], outer[:: layers // 16], "C0o", ms=4, label="finite elements")
    left.set(xlabel="time", ylabel="outer radius / bead's radius")
    left.legend()
    for n, name in enumerate(["radial", "hoop"]):
        right.plot(r, exact[n], f"C{n}", label=name)
        right.plot(r, found[n], f"C{n}o", ms=4)
    right.set(xlabel="radius / bead's radius", ylabel="stress / μ", title=f"at t = {END:g}")
    right.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "treadmilling_shell.png")
    plt.close(figure)

    # The check
    print(
        f"outer radius {outer[-1]:.5f}, exact {b[-1]:.5f}, in the end {np.sqrt(GROWTH / LOSS):.5f}"
    )
    assert np.abs(outer - b).max() < tolerance
    print(f"pressure on the bead {-found[0, 0]:.5f}, exact {-exact[0, 0]:.5f}")
    assert np.abs(found - exact).max() < 10 * tolerance


if __name__ == "__main__":
    main()
