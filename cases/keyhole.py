"""A trench is filled by a stressed coat that grows faster near its mouth. What void is left?

The supply falls linearly with depth. Each point of the surface then spreads as a circle that rises
as it widens, and the coat is checked against the union of those circles. Far from the trench the
coat must carry the stress that it was born with.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
import skfem

import fem_accretion as fa

HALF_WIDTH, DEPTH, FIELD = 0.5, 2.0, 6.0  # the trench is cut into the surface y = 0
SPEED, DECAY = 0.6, 2.5  # the speed at y = 0, and the depth at which it would vanish
YOUNG, POISSON, MISMATCH = 1.0, 0.25, 1e-3


def main(small=False, output=Path("output")):
    # The problem
    coat = fa.NeoHookean.from_young(YOUNG, POISSON)
    speed = fa.Field(lambda x, t: SPEED * (1 + x[1] / DECAY))
    problem = fa.Problem(
        wafer(0.5 if small else 0.25),
        "plane_strain",
        fa.NeoHookean.from_young(100 * YOUNG, POISSON),
        growth=[fa.Accretion("top", speed, material=coat, prestretch=(1 + MISMATCH) * np.eye(3))],
        loads=[fa.Fixed("base"), fa.Fixed("sides", axes=(0,))],
    )

    # The solve
    filled = fa.solve(problem, np.linspace(0, 1, 7 if small else 17), keep="final").final

    # The picture
    exact = exact_shape()
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    for ax, name in zip(axes, ("attachment_time", "stress_xx"), strict=True):
        fa.plot.field(filled, name, ax=ax)
        ax.set(xlim=(-2, 2), ylim=(-2.4, 1))
    for ring in (exact.exterior, *exact.interiors):
        axes[0].plot(*ring.xy, "r--", lw=1)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "keyhole.png")
    plt.close(figure)

    # The check
    [keyhole] = map(shapely.Polygon, exact.interiors)
    surface = filled.boundary("top")
    void = shapely.MultiPoint(surface[:, surface[1] < 0].T).convex_hull.area
    stress = filled.stress_at([FIELD - 0.1, 0.3])[0, 0, 0]
    born = YOUNG * MISMATCH / (1 - POISSON)
    print(f"the keyhole has the area {void:.4f}, exactly {keyhole.area:.4f}")
    print(f"far from it the coat carries {stress:.3e}; a flat film {born:.3e}")
    assert abs(void / keyhole.area - 1) < 0.02
    assert abs(stress / born - 1) < 0.02


def wafer(size):
    x, y = np.arange(-FIELD, FIELD + size / 2, size), np.arange(-DEPTH - 1, size / 2, size)
    mesh = skfem.MeshQuad.init_tensor(x, y)
    mesh = mesh.restrict(lambda x: (abs(x[0]) > HALF_WIDTH) | (x[1] < -DEPTH))
    return mesh.with_boundaries(
        {
            "base": lambda x: x[1] == y[0],
            "sides": lambda x: abs(x[0]) == FIELD,
            "top": lambda x: (x[1] > y[0]) & (abs(x[0]) < FIELD),
        }
    )


def exact_shape():
    """The wafer with its coat at t = 1, as long as its strains are small."""
    right = np.array([(HALF_WIDTH, -DEPTH), (HALF_WIDTH, 0), (FIELD, 0)])
    surface = np.vstack([right[::-1] * (-1, 1), right])
    heights, angle = surface[:, 1] + DECAY, SPEED / DECAY
    centres = shapely.points(surface[:, 0], heights * np.cosh(angle) - DECAY)
    circles = shapely.buffer(centres, heights * np.sinh(angle), quad_segs=128)
    swept = shapely.convex_hull(shapely.union(circles[:-1], circles[1:]))
    body = shapely.Polygon([*surface, (FIELD, -DEPTH - 1), (-FIELD, -DEPTH - 1)])
    return shapely.union_all([body, *swept]) & shapely.box(-FIELD, -9, FIELD, 9)


if __name__ == "__main__":
    main()
