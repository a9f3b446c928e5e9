"""The hole in a stretched rubber plate erodes. How fast does the plate give way?

An elastic body does not remember what it has lost, so it must end as a plate made with the wider
hole. It is checked against such a plate, on a mesh that fits that hole, and against the exact mass.
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "plate_with_hole.msh"  # a quarter, 4 by 4
TENSION, WEAR = 0.25, 0.8


def main(small=False, output=Path("output")):
    # The problem
    mesh = fa.read_mesh(MESH)
    problem = fa.Problem(
        mesh,
        "plane_strain",
        fa.NeoHookean(mu=1.0, density=1.0),
        growth=[fa.Ablation("hole", speed=WEAR)],
        loads=[
            fa.Fixed("left", axes=(0,)),
            fa.Fixed("bottom", axes=(1,)),
            fa.Traction("top", (0.0, TENSION)),
        ],
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, 1, 3 if small else 17))
    eroded, radius = result.final, 1 + WEAR
    fitted = fa.solve(problem.replace(mesh=widened(mesh, radius), growth=[]), [0.0]).final

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(1 + WEAR * result.times, result.history(rise), "o-", ms=4, label="eroding")
    left.plot(radius, rise(fitted), "s", ms=10, fillstyle="none", label="made with this hole")
    left.set(xlabel="radius of the hole, unloaded", ylabel="rise of the top above the hole")
    left.legend()
    fa.plot.field(eroded, "stress_yy", ax=right)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "eroding_plate.png")
    plt.close(figure)

    # The check
    mass = 16 - np.pi * radius**2 / 4
    print(f"the top rises by {rise(eroded):.4f}; on the fitted mesh by {rise(fitted):.4f}")
    print(f"mass {eroded.mass:.4f}, exact {mass:.4f}")
    # The cut is straight in each cell, so the errors go as the square of the cells' size, 0.15.
    assert abs(rise(eroded) / rise(fitted) - 1) < 0.5 * 0.15**2
    assert abs(eroded.mass - mass) < 0.5 * 0.15**2
    assert np.isclose(eroded.reaction("bottom")[1], -4 * TENSION, rtol=1e-6)


def rise(state):
    return state.boundary("top")[1].max() - 4


def widened(mesh, radius):
    """The mesh with its nodes inside r = 4 pushed outward, so that the hole has this radius."""
    r = np.hypot(*mesh.doflocs)
    return replace(mesh, doflocs=mesh.doflocs * (1 + np.interp(r, [1, 4], [radius - 1, 0]) / r))


if __name__ == "__main__":
    main()
