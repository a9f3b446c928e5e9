"""A thin wall is printed upward. At what height does it buckle under its own weight?

The run stops when stability is lost. The height is checked against Greenhill's for a plate,
1.98635 (D/(ρ g h))^⅓ with D = E h³/(12 (1 − ν²)), and the mode against his, whose slope is a
Bessel function. Units are SI.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.integrate import cumulative_trapezoid
from scipy.special import jv

import fem_accretion as fa

THICKNESS, FIRST, YOUNG, POISSON, DENSITY, GRAVITY = 0.02, 0.02, 5e6, 0.3, 2000.0, 9.81


def main(small=False, output=Path("output")):
    # The problem
    layers, cells = (15, 1) if small else (60, 4)
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, THICKNESS, cells + 1), np.linspace(0, FIRST, 3)
    )
    problem = fa.Problem(
        mesh.with_defaults(),  # names the sides "left", "right", "bottom" and "top"
        "plane_strain",
        fa.NeoHookean.from_young(YOUNG, POISSON, DENSITY),
        growth=[fa.Accretion("top", velocity=(0.0, 1.0))],
        loads=[fa.Fixed("bottom"), fa.Gravity((0.0, -GRAVITY))],
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, 0.6, layers + 1), stability="stop")

    height, mode = FIRST + result.unstable_at, result.final.lowest_mode()
    rigidity = YOUNG * THICKNESS**3 / (12 * (1 - POISSON**2))
    exact = 1.98635 * np.cbrt(rigidity / (DENSITY * GRAVITY * THICKNESS))

    # The picture
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9, 4), width_ratios=(2, 1), layout="constrained"
    )
    tall = result[len(result) // 2 :]
    stiffness = tall.history(lambda state: state.lowest_mode().eigenvalue)
    left.plot(FIRST + tall.times, stiffness, "o-", ms=4, label="finite elements")
    left.axvline(exact, color="k", ls="--", lw=1, label="Greenhill's height")
    left.axhline(0, color="0.7", lw=1)
    left.set(xlabel="height (m)", ylabel="lowest angular frequency, squared (1/s²)")
    left.legend(loc="upper center")
    fa.plot.field(result.final, mode, ax=right, layers=False, magnify=3)
    right.set_title("the buckling mode")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "buckling_wall.png")
    plt.close(figure)

    # The check
    print(f"the wall buckles at the height {height:.4f}, Greenhill {exact:.4f}")
    tolerance = 0.25 * THICKNESS / exact  # plate theory neglects the clamped foot's own stresses
    assert abs(height / exact - 1) < tolerance

    z = np.linspace(0, 1, 400, endpoint=False)
    sway = cumulative_trapezoid(np.sqrt(1 - z) * jv(-1 / 3, 1.86635 * (1 - z) ** 1.5), z, initial=0)
    sway /= sway[-1]
    level, found = mode.x[1] / mode.x[1].max(), np.abs(mode.shape[0])
    assert np.abs(found - np.interp(level, z, sway)).max() < tolerance


if __name__ == "__main__":
    main()
