"""A bar of ABS is printed from its G-code, cools, and leaves the bed. How far does it warp?

There is no measurement, and the properties are nominal. The checks are the slicer's mass, the heat
that comes with it, the rate at which a box cools, and convergence. Units are mm, s, MPa, t and °C.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import fem_accretion as fa

BAR, FILAMENT = np.array([60, 10, 3.6]), 921.69 * np.pi * 1.75**2 / 4
DENSITY, CAPACITY, CONDUCTIVITY = 1.04e-9, 1.8e9, 0.18
NOZZLE, CHAMBER, AIR, BED = 240.0, 60.0, 0.03, 0.2
#: Above its glass transition the plastic flows, so its shrinking there leaves no stress.
EXPANSION = fa.ByTemperature(fa.Table([0, 95, 115, 300], [9e-5, 9e-5, 0, 0]))
ABS = fa.Elastic(2000.0, 0.35, DENSITY, thermal=fa.Thermal(CONDUCTIVITY, CAPACITY, EXPANSION))


def printed(path, size, steps, cooled=True):
    """The beads of each step are born together at its end. The bar then rests for 10 minutes."""
    mesh, births = path.mesh(size)
    times = np.linspace(0, path.duration, steps + 1)
    cooling = [fa.Convection("surface", AIR, CHAMBER), fa.Convection("base", BED - AIR, CHAMBER)]
    problem = fa.Problem(
        mesh,
        "3d",
        ABS,
        growth=[fa.Activation(times[times.searchsorted(births)], temperature=NOZZLE)],
        loads=[fa.Fixed("base"), *cooling * cooled],
        temperature=CHAMBER,
        degree=1,
    )
    return fa.solve(
        problem, np.r_[times, times[-1] + 15 * np.arange(1, 41)][: None if cooled else -40]
    )


def warp(free):
    """The ends of the underside above its middle."""
    x = free.position([[0.5, 30, 59.5], [5, 5, 5], [0, 0, 0]])
    chord = (x[:, 2] - x[:, 0]) / np.linalg.norm(x[:, 2] - x[:, 0])
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], chord))


def slowest_rate():
    """That at which a box cools in the end: the sum of those of three slabs."""

    def wavenumber(length, one, other):
        def misfit(k):
            return k * length - np.arctan(np.array([one, other]) / (CONDUCTIVITY * k)).sum()

        return brentq(misfit, 1e-9, np.pi / length)

    squares = sum(wavenumber(*slab, AIR) ** 2 for slab in zip(BAR, (AIR, AIR, BED), strict=True))
    return squares * CONDUCTIVITY / (DENSITY * CAPACITY)


def main(small=False, output=Path("output")):
    # The problem
    path = fa.read_gcode(Path(__file__).parents[1] / "meshes" / "bar.gcode")
    levels = [((6, 5, 1.2), 12), ((4, 2.5, 0.6), 24), ((2, 1.25, 0.3), 48)][: 2 if small else 3]

    # The solve
    runs = [printed(path, *level) for level in levels]
    freed = [fa.equilibrate(run.final, []) for run in runs]

    # The picture
    figure = plt.figure(figsize=(11, 3.4), layout="constrained")
    axes = [figure.add_subplot(1, 3, k, projection="3d") for k in (1, 2, 3)]
    fa.plot.toolpath(path, ax=axes[0])
    fa.plot.field(runs[-1][int(0.7 * levels[-1][1])], "temperature", ax=axes[1], layers=False)
    fa.plot.field(freed[-1], "stress_xx", ax=axes[2], layers=False, magnify=10)
    for each in axes:
        each.set_axis_off()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "warping_bar.png")
    plt.close(figure)

    # The check
    insulated, warps = printed(path, *levels[0], cooled=False).final, list(map(warp, freed))
    late = runs[-1][-33:-24]
    excess = late.history(lambda state: state.heat - CAPACITY * CHAMBER * state.mass)
    rate = -np.polyfit(late.times, np.log(excess), 1)[0]
    print(
        [r.final.mass / DENSITY for r in runs],
        FILAMENT,
        insulated.heat / (CAPACITY * NOZZLE * insulated.mass),
        rate,
        slowest_rate(),
        warps,
        [r.statistics for r in runs],
    )


if __name__ == "__main__":
    main()
