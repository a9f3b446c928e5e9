"""A deep tunnel is dug, propped, lined and at last backfilled. What does its lining carry?

The ground is under its own weight before anything is dug. It moves in against yielding props, and
the lining is cast on the wall as it then stands, so it takes a share of the props' load only. The
convergence-confinement method gives both steps for a hole in an even stress p: the ground is a
spring of stiffness 2G/a, in parallel with the props and then with the ring. Units are m and kPa.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "tunnel.msh"
DEPTH, BORE, DUG, GRAVITY = 60.0, 2.7, 3.0, 9.81
ROCK, CONCRETE, POISSON, DENSITY, PROPS = 1e6, 30e6, 0.25, 2.0, 2e5


def main(small=False, output=Path("output")):  # one size: it is small already
    # The problem
    def geostatic(x, t):
        return np.multiply.outer(np.eye(3), DENSITY * GRAVITY * x[1])

    problem = fa.Problem(
        fa.read_mesh(MESH),
        "plane_strain",
        fa.NeoHookean.from_young(ROCK, POISSON, DENSITY),
        growth=[
            fa.Deactivation({"core": 1, "lining": 1}),
            fa.Activation({"lining": 2}, material=fa.NeoHookean.from_young(CONCRETE, POISSON, 2.4)),
            fa.Activation({"core": 3}, material=fa.NeoHookean.from_young(2e4, 0.3, 1.8)),
        ],
        loads=[
            *(fa.Symmetry(name) for name in ("centre", "far", "base")),
            fa.Gravity((0.0, -GRAVITY)),
            # The lining covers the wall, and so relieves the props.
            fa.Spring("wall", PROPS, tension=False, as_is=True, during=(1, 3)),
        ],
        initial_stress=fa.Field(geostatic),
    )

    # The solve
    untouched, propped, lined, filled = result = fa.solve(problem, [0, 1, 2, 3])

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    line = {"start": (DUG + 0.01, -DEPTH), "end": (5 * DUG, -DEPTH)}
    for state, name in zip(result, ("untouched", "propped", "lined"), strict=False):
        fa.plot.profile(state, "stress_xx", ax=left, label=name, **line)
    fa.plot.field(filled, "principal_stress_3", ax=right, limits=(-6e3, 0))
    right.set(xlim=(0, 3 * DUG), ylim=(-DEPTH - 2 * DUG, -DEPTH + 2 * DUG))
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "tunnel.png")
    plt.close(figure)

    # The check
    assert np.abs(untouched.field("displacement")).max() < 1e-8
    for state in result:
        assert np.isclose(
            state.reaction("base")[1] + state.reaction("wall")[1], GRAVITY * state.mass
        )
    stress, ground = DENSITY * GRAVITY * DEPTH, ROCK / (1 + POISSON) / DUG
    ring = (
        CONCRETE
        * (DUG**2 - BORE**2)
        / ((1 + POISSON) * DUG * ((1 - 2 * POISSON) * DUG**2 + BORE**2))
    )
    on_props = stress * PROPS / (PROPS + ground)
    expected = -on_props * DUG, -on_props * ring / (ring + ground) * DUG
    found = -propped.reaction("wall")[0] / 2, lined.section_force("springline")[1]
    print(f"on the props {-found[0] / DUG:.1f} kPa, by the method {on_props:.1f}")
    print(f"thrust in the lining {-found[1]:.0f} kN/m, by the method {-expected[1]:.0f}")
    # The method has no weight in the lining, and no ground level.
    assert np.allclose(found, expected, rtol=0.01)


if __name__ == "__main__":
    main()
