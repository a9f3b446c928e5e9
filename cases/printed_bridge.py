"""A bridge is printed in layers that shrink, and is then cut from its base. How does it warp?

The cut takes away the reaction of each foot. By beam theory, the middle of the deck then bends by
M/(EI), where M is the moment of that reaction about the deck's centre; the change of curvature is
checked against this. The free deck must carry no net force. Units are mm, MPa and N.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "bridge.msh"
YOUNG, POISSON, SHRINKAGE, LAYER = 2000.0, 0.3, 1e-3, 0.5
WIDTH, DEPTH = 2.0, 1.0  # of the deck


def main(small=False, output=Path("output")):  # one size: it is small already
    # The problem
    mesh = fa.read_mesh(MESH).with_boundaries(
        {
            "right foot": lambda x: np.isclose(x[2], 0) & (x[0] > 6),
            "deck": lambda x: np.isclose(x[2], 3) & (np.abs(x[0] - 6) < 1.5),
        }
    )
    # A layer that would shrink is born stretched in its plane, with no stress across it.
    strain = SHRINKAGE * np.array([1, 1, -2 * POISSON / (1 - POISSON)])
    problem = fa.Problem(
        mesh,
        "3d",
        fa.NeoHookean.from_young(YOUNG, POISSON),
        growth=[fa.Activation(lambda x: np.ceil(x[2] / LAYER), prestretch=np.diag(1 + strain))],
        loads=[fa.Fixed("base")],
    )

    # The solve
    printed = fa.solve(problem, np.arange(7)).final
    free = fa.equilibrate(printed, loads=[])

    # The picture
    figure = plt.figure(figsize=(11, 4.4), layout="constrained")
    for n, (state, title) in enumerate([(printed, "on its base"), (free, "cut free")], start=1):
        ax = figure.add_subplot(1, 2, n, projection="3d")
        fa.plot.field(state, "stress_xx", ax=ax, limits=(-2, 2), magnify=50)
        ax.set_title(f"{title}, displacements × 50", y=0.85)
        ax.set_axis_off()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "printed_bridge.png")
    plt.close(figure)

    # The check
    before, top = arch(printed)
    spring = arch(free)[0] - before
    # The pull has a short arm, so the deck's own sag counts.
    moment = printed.torque("right foot", about=(6, WIDTH / 2, top - DEPTH / 2))[1]
    expected = moment / (YOUNG * WIDTH * DEPTH**3 / 12)
    print(f"the base pulls each foot outward by {printed.reaction('right foot')[0]:.4f}")
    print(f"the cut changes the deck's curvature by {spring:.4e}, beam theory {expected:.4e}")
    assert abs(spring / expected - 1) < 0.01
    span = np.abs(free.points[0] - 6) < 1
    stress, weights = free.field("stress")[0, 0, span], free.weights[span]
    assert abs(stress @ weights) < SHRINKAGE * np.abs(stress) @ weights


def arch(state):
    """The curvature and the height of the deck's top at mid-span."""
    x, y, z = state.boundary("deck")
    middle = np.abs(y - WIDTH / 2) < 0.1
    bow, _, height = np.polyfit(x[middle] - 6, z[middle], 2)
    return 2 * bow, height


if __name__ == "__main__":
    main()
