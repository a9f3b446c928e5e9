"""A bar of ABS is printed from its G-code, and leaves the bed. How far does it warp?

Its stress relaxes near the hot bed, and stays higher up. The properties are nominal, and nothing
was measured. The checks are of mass, heat and convergence. Units are mm, s, MPa, t and °C.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import fem_accretion as fa

BAR, FILAMENT = np.array([40, 4, 6]), 416.50 * np.pi * 1.75**2 / 4  # as the slicer states them
DENSITY, CAPACITY, CONDUCTIVITY = 1.04e-9, 1.8e9, 0.18
ALONG = np.linspace(0.5, 39.5, 41)
NOZZLE, BED, ROOM, AIR = 240.0, 100.0, 20.0, 0.03
#: The time in which stress relaxes: 10 s at the glass transition, and tenfold for each 15° less.
WARMTH = np.arange(0, 301.0, 5)
RELAXING = fa.ByTemperature(fa.Table(WARMTH, 10 * 10 ** ((105 - WARMTH.clip(0, 150)) / 15)))


def printed(path, size, steps, expansion=9e-5, cooled=True, rest=60):
    """The beads of each step are born together at its end. The bar then rests on the bed."""
    mesh, births = path.mesh(size)
    times = np.linspace(0, path.duration, steps + 1)
    births = times[times.searchsorted(births)]
    thermal = fa.Thermal(CONDUCTIVITY, CAPACITY, expansion)
    cooling = [fa.Convection("surface", AIR, ROOM), fa.Temperature("base", BED)]
    problem = fa.Problem(
        mesh,
        "3d",
        fa.Elastic(2000.0, 0.35, DENSITY, creep=fa.Prony([(0.95, RELAXING)]), thermal=thermal),
        growth=[fa.Activation(births, placement="drawn", temperature=NOZZLE)],
        loads=[fa.Fixed("base"), *cooling * cooled],
        temperature=BED,
        degree=1,
    )
    return fa.solve(problem, np.r_[times, times[-1] + np.arange(10, rest + 1, 10)])


def lifts(free):
    """Of the underside's middle line, above its lowest point, once its ends are level."""
    x, _, z = free.position([ALONG, 2 + 0 * ALONG, 0 * ALONG])
    heights = z - np.interp(x, x[[0, -1]], z[[0, -1]])
    return heights - heights.min()


def slowest_rate():
    """That at which a box nears its steady state: the sum of those of three slabs."""

    def wavenumber(length, one, other):
        def misfit(k):
            return k * length - np.arctan(np.array([one, other]) / (CONDUCTIVITY * k)).sum()

        return brentq(misfit, 1e-9, np.pi / length)

    squares = sum(wavenumber(*slab, AIR) ** 2 for slab in zip(BAR, (AIR, AIR, np.inf), strict=True))
    return squares * CONDUCTIVITY / (DENSITY * CAPACITY)


def main(small=False, output=Path("output")):
    # The problem
    path = fa.read_gcode(Path(__file__).parents[1] / "meshes" / "bar.gcode")
    levels = [((4, 2, 0.5), 12), ((2, 1, 0.5), 24), ((1, 0.5, 0.5), 48)][: 2 if small else 3]

    # The solve
    runs = [printed(path, *level) for level in levels]
    freed = [fa.equilibrate(run.final, [fa.BodyTemperature(ROOM)]) for run in runs]

    # The picture
    figure = plt.figure(figsize=(11, 3), layout="constrained")
    left, middle = (figure.add_subplot(1, 3, k, projection="3d") for k in (1, 2))
    fa.plot.toolpath(path, ax=left).set_axis_off()
    state = runs[-1][int(0.74 * levels[-1][1])]
    fa.plot.field(state, "temperature", ax=middle, layers=False).set_axis_off()
    right = figure.add_subplot(1, 3, 3, xlabel="x (mm)", ylabel="lift of the underside (mm)")
    for free, (_, steps) in zip(freed, levels, strict=True):
        right.plot(ALONG, lifts(free), label=f"{free.cells:,} cells, {steps} steps")
    right.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "warping_bar.png")
    plt.close(figure)

    # The check
    warps, mass = np.array([lifts(free)[0] for free in freed]), freed[-1].mass / DENSITY / FILAMENT
    print(f"the ends lift by {warps.round(4)}; the mass is {mass:.4f} of the filament's")
    assert abs(warps[-1] / warps[-2] - 1) < 0.05
    # Cells are filled to their drawn level on a part that has shrunk, by 2% at most.
    assert 1 < mass < 1.02

    insulated = printed(path, *levels[0], expansion=0.0, cooled=False, rest=0).final
    kept = insulated.heat / (DENSITY * FILAMENT * CAPACITY * NOZZLE)
    losses = -np.diff(printed(path, *levels[not small], expansion=0.0, rest=200).history("heat"))
    rate = np.log(losses[-2] / losses[-1]) / 10
    print(f"with no expansion: insulated, it holds {kept:.6f} of the filament's heat;")
    print(f"cooled, it settles at the rate {rate:.5f}, and a box at {slowest_rate():.5f}")
    assert abs(kept - 1) < 1e-4
    assert abs(rate / slowest_rate() - 1) < 0.03


if __name__ == "__main__":
    main()
