"""A nozzle lays hot steel to and fro on a plate. What stress is left in the wall when it is cold?

The check is the account of heat: what the wall holds is what came, less what the air took.
Units are m, s, Pa and °C.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.integrate import cumulative_trapezoid

import fem_accretion as fa

LENGTH, PLATE, BEAD, SPEED = 0.06, 0.009, 0.003, 0.01
ROOM, HOT, COOLING, CAPACITY, YIELD = 20.0, 900.0, 300.0, 600.0, 300e6


def main(small=False, output=Path("output")):
    # The problem
    beads, cells = (2, 6) if small else (5, 20)
    x, z = np.linspace(0, LENGTH, cells + 1), np.arange(-PLATE, BEAD * (beads + 0.5), BEAD)
    mesh = skfem.MeshHex.init_tensor(x, np.array([0, BEAD]), z)
    mesh = mesh.with_boundaries({"bottom": lambda x: np.isclose(x[2], -PLATE)})
    step = LENGTH / cells / SPEED

    def passes(centre):
        bead, place = np.floor(centre[2] / BEAD), np.floor(centre[0] / LENGTH * cells)
        return step * np.maximum(bead * cells + np.where(bead % 2, cells - place, place + 1), 0)

    thermal = fa.Thermal(30.0, CAPACITY, 1.2e-5)
    steel = fa.Elastic(200e9, 0.3, 7800.0, plastic=fa.VonMises(YIELD, 2e9), thermal=thermal)
    problem = fa.Problem(
        mesh,
        "3d",
        steel,
        growth=[fa.Activation(passes, temperature=HOT)],
        loads=[fa.Convection("bottom", COOLING, ROOM)],
        degree=1,
        temperature=ROOM,
    )

    # The solve
    built = step * np.arange(beads * cells + 1)
    result = fa.solve(problem, np.r_[built, built[-1] + np.geomspace(step, 3000, 40)])

    heat = result.history(lambda state: state.heat - CAPACITY * ROOM * state.mass)
    came = CAPACITY * (HOT - ROOM) * result.history("accreted_mass")
    lost = cumulative_trapezoid(result.history(cooling), result.times, initial=0)

    # The picture
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 4), layout="constrained", subplot_kw={"projection": "3d"}
    )
    fa.plot.field(result[int(0.9 * len(built))], "temperature", ax=left, layers=False)
    fa.plot.field(result.final, "stress_xx", ax=right, layers=False)
    for axes in (left, right):
        axes.set_yticks([])
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "hot_nozzle_wall.png")
    plt.close(figure)

    # The check
    miss = np.abs(heat + lost - came).max() / came[-1]
    print(f"greatest tension along it {result.final.field('stress')[0, 0].max() / 1e6:.0f} MPa")
    print(f"the account of heat closes within {miss:.2%}")
    assert miss < 0.01


def cooling(state):
    along = np.linspace(0.01, 0.99, 50) * LENGTH
    x = state.position([along, 0 * along + BEAD / 2, 0 * along - PLATE])
    return COOLING * state.area("bottom") * (state.field_at("temperature", x) - ROOM).mean()


if __name__ == "__main__":
    main()
