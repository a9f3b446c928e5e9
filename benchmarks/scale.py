"""Time and memory as the cells, the layers and the dead material grow."""

import time

import layered
import numpy as np
import skfem
from measure import isolated, require, show

import fem_accretion as fa


def build(counts, side, layers, keep):
    """The statistics of a layered build, whose base must carry its weight."""
    problem = layered.problem(counts, side, layers)
    result = fa.solve(problem, np.arange(layers + 1), keep=keep, progress=False)
    final = result.final
    weight = layered.GRAVITY * side**3 * np.prod(counts)
    # Cells born on a base that has sunk are a little taller than they were drawn.
    require(abs(final.reaction("base")[2] / weight - 1) < 2e-3, "the base misses the weight")
    return result.statistics


def nothing():
    """A process that only loads the package and its compiled loops."""
    build((12, 12, 10), 1 / 12, 1, "final")


def tenfold(length=100, layers=8):
    print(f"Scale: a wall of {length} x 4 x {layers} cells, then ten times as long, and as high")
    idle = isolated(nothing).peak
    cases = [
        ("as it is", length, layers, "final"),
        ("10 x cells", 10 * length, layers, "final"),
        ("10 x layers", length, 10 * layers, "final"),
        ('10 x layers, keep="all"', length, 10 * layers, "all"),
    ]
    runs = []
    for name, long, high, keep in cases:
        run = isolated(build, (long, 4, high), 1 / 80, high, keep)
        runs.append(run)
        each = (run.peak - idle) / (long * 4 * high)
        show(name, run, f"{each / 1e3:.1f} kB a cell above the {idle / 1e6:.0f} MB of a small run")
    growth = max((run.peak - idle) / (runs[0].peak - idle) for run in runs)
    print(f"  ten times the body takes {growth:.1f} times the memory")


def treadmill(steps=400, across=16, along=32):
    """A strip that loses a layer for each that it gains, while it is stretched to and fro.

    It is flat so that its cells keep their shape; those of a widening tube grow slender.
    """
    print(f"Treadmill: {steps} steps on about {across * along} live cells")
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 2, along + 1), np.linspace(0, 1, across + 1))
    problem = fa.Problem(
        mesh.with_defaults(),
        "plane_strain",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("top", speed=1.0), fa.Ablation("bottom", speed=1.0)],
        loads=[
            fa.Fixed("left", (0,)),
            fa.Displacement("right", lambda t: [0.04 * np.sin(2 * np.pi * t)], (0,)),
        ],
    )
    clock, cells = [], []
    for state in fa.steps(problem, np.arange(steps + 1) / across, stability="ignore"):
        clock.append(time.process_time())
        cells.append(state.cells)
    # After whole cycles the strain has all but averaged out.
    require(abs(state.volume / 2 - 1) < 0.02, "the strip has not kept its volume")
    first, *_, last = (part.mean() for part in np.array_split(np.diff(clock), 5))
    print(f"  {min(cells)} to {max(cells)} live cells, {steps * along:,} dead at the end")
    claim = f"{1e3 * first:.1f} ms a step in the first fifth, {1e3 * last:.1f} ms in the last"
    print(f"  {claim}")


def main():
    tenfold()
    treadmill()


def million(cells=100, layers=10):
    free = 3 * (cells + 1) ** 2 * cells
    print(f"A large block: {cells}^3 cells in {layers} layers, {free:,} free displacements")
    run = isolated(build, (cells,) * 3, 1 / cells, layers, "final")
    show("fem_accretion", run, f"{run.value.iterations} iterations")
