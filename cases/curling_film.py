"""A film is deposited in tension on a free wafer. How much does the wafer curl?

The curvature is checked against Stoney's formula for a thin film, 6 σf hf (1 − ν)/(E hs²).
Units are mm and MPa.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa

RADIUS, WAFER, YOUNG, POISSON = 5.0, 0.5, 170e3, 0.25
FILM, FILM_STRESS = 1e-3, 300.0


def main(small=False, output=Path("output")):
    # The problem
    layers, cells = (2, 10) if small else (10, 40)
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, RADIUS, cells + 1), np.linspace(0, WAFER, 5))
    # The elastic strain (r, θ, z) that gives the film's stress in its plane and none across it.
    strain = FILM_STRESS / YOUNG * np.array([1 - POISSON, 1 - POISSON, -2 * POISSON])
    problem = fa.Problem(
        mesh.with_defaults(),  # names the sides "left", "right", "bottom" and "top"
        "axisymmetric",
        fa.NeoHookean.from_young(YOUNG, POISSON),
        growth=[fa.Accretion("top", speed=FILM, prestretch=np.diag(1 + strain))],
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, 1, layers + 1))

    thickness, found = FILM * result.times, result.history(curvature)
    stoney = 6 * FILM_STRESS * thickness * (1 - POISSON) / (YOUNG * WAFER**2)

    # The picture
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.5), width_ratios=(2, 3), layout="constrained"
    )
    left.plot(1e3 * thickness, 1e3 * stoney, label="Stoney")
    left.plot(1e3 * thickness, 1e3 * found, "C0o", label="finite elements")
    left.set(xlabel="thickness of the film (µm)", ylabel="curvature (1/m)")
    left.legend()
    fa.plot.field(
        result.final, "stress_rr", ax=right, layers=False, limits=(-2.5, 2.5), magnify=3000
    )
    right.set_title("the wafer, displacements × 3000")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "curling_film.png")
    plt.close(figure)

    # The check
    print(f"curvature {1e3 * found[-1]:.5f} per m, Stoney {1e3 * stoney[-1]:.5f} per m")
    # Stoney neglects terms of the order of the film's relative thickness, and of its strain.
    tolerance = 2 * (FILM / WAFER + strain[0])
    assert np.abs(found - stoney).max() < tolerance * stoney[-1]


def curvature(state):
    r, z = state.boundary("bottom")
    inside = r < RADIUS / 2  # away from the rim, where the film passes its force to the wafer
    return 2 * np.polyfit(r[inside] ** 2, z[inside], 1)[0]


if __name__ == "__main__":
    main()
