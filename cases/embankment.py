"""An embankment is built in six lifts on rock. Where does its fill settle most?

A gauge placed at the height z settles only under the fill above it. In a wide fill of height H
that gives γ z (H − z)/M, with M the constrained modulus: most at mid-height, and nothing at the
crest. The centre line is checked against this, and the reaction against the weight of the lifts
placed so far. Units are m, kPa and kN.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "embankment.msh"
HEIGHT, YOUNG, POISSON, DENSITY, GRAVITY = 6, 50e3, 0.2, 2.0, 9.81


def main(small=False, output=Path("output")):  # one size: it is small already
    # The problem
    lifts = {f"lift {n}": n for n in range(1, HEIGHT + 1)}
    fill = fa.NeoHookean.from_young(YOUNG, POISSON, DENSITY)
    rock = fa.NeoHookean.from_young(50e6, 0.25)  # weightless: it settled long ago
    problem = fa.Problem(
        fa.read_mesh(MESH),
        "plane_strain",
        {"ground": rock} | dict.fromkeys(lifts, fill),
        growth=[fa.Activation(lifts)],
        loads=[
            fa.Fixed("base"),
            fa.Fixed("centre", axes=(0,)),
            fa.Fixed("far", axes=(0,)),
            fa.Gravity((0.0, -GRAVITY)),
        ],
    )

    # The solve
    result = fa.solve(problem, np.arange(HEIGHT + 1))

    z = result.times

    # The gauge on each lift is read when that lift is done, and again at the end.
    placed = np.array([state.position([0, state.time])[1, 0] for state in result])
    settlement = placed - result.final.position([0 * z, z])[1]
    modulus = YOUNG * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))

    def wide(z):
        return DENSITY * GRAVITY * z * (HEIGHT - z) / modulus

    # The picture
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.5), width_ratios=(1, 2), layout="constrained"
    )
    heights = np.linspace(0, HEIGHT)
    left.plot(1e3 * wide(heights), heights, label="wide fill")
    left.plot(1e3 * settlement, z, "C0o", label="centre line")
    left.set(xlabel="settlement since placement (mm)", ylabel="height (m)")
    left.legend(loc="center left")
    fa.plot.field(result.final, "stress_yy", ax=right)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "embankment.png")
    plt.close(figure)

    # The check
    weight = DENSITY * GRAVITY * (16 * z - z**2)  # the half-width is 16 − 2z
    reaction = result.history(lambda state: state.reaction("base")[1])
    print(f"reaction {reaction[-1]:.2f}, weight as drawn {weight[-1]:.2f}")
    rounding = 1e-9 * weight[-1]  # before the first lift, the reaction is all rounding
    # Lifts are laid on fill that has spread, by a strain of under γH/E.
    assert np.allclose(reaction, weight, rtol=DENSITY * GRAVITY * HEIGHT / YOUNG, atol=rounding)
    assert np.allclose(reaction, GRAVITY * result.history("mass"), rtol=1e-6, atol=rounding)

    print(
        f"settlement at mid-height {1e3 * settlement[3]:.3f} mm, wide fill {1e3 * wide(3):.3f} mm"
    )
    # This fill is not wide, and bulges sideways. That adds more as Poisson's ratio nears 1/2.
    assert np.abs(settlement - wide(z)).max() < 0.02 * wide(3)


if __name__ == "__main__":
    main()
