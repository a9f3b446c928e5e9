"""A steel plate with a hole is pulled past yield and let go, against CalculiX."""

import shutil
from dataclasses import replace

import calculix
import numpy as np
import skfem
from measure import compare, isolated, require, show

import fem_accretion as fa

YOUNG, POISSON, YIELD, HARDENING, PULL = 2e5, 0.3, 250.0, 4e3, 200.0
#: The hole's radius, the plate's half-width and its half-thickness.
HOLE, WIDTH, THICKNESS = 4.0, 10.0, 3.0
STEPS = 10
#: CalculiX's 20 nodes, in half cells.
_CORNERS = 2 * np.array(calculix.CORNERS)
_EDGES = [
    (0, 1),
    (1, 2),
    (2, 3),
    (3, 0),
    (4, 5),
    (5, 6),
    (6, 7),
    (7, 4),
    (0, 4),
    (1, 5),
    (2, 6),
    (3, 7),
]
_NODES = np.vstack([_CORNERS, _CORNERS[_EDGES].sum(axis=1) // 2])


def shape(outward, around, across):
    """An eighth of the plate, from the unit cube. It is pulled along y, at around > 1/2."""
    ray = np.array([np.cos(np.pi / 2 * around), np.sin(np.pi / 2 * around)])
    rim = WIDTH * np.minimum([2 - 2 * around, 2 * around], 1)
    return np.array([*(HOLE * ray + outward * (rim - HOLE * ray)), THICKNESS * across])


def ours(counts):
    """How far the middle of the pulled end has moved, under the load and after it."""
    cube = skfem.MeshHex.init_tensor(*(np.linspace(0, 1, n + 1) for n in counts))
    names = {"y": lambda x: x[1] == 0, "x": lambda x: x[1] == 1, "z": lambda x: x[2] == 0}
    named = cube.with_boundaries(names | {"end": lambda x: (x[0] == 1) & (x[1] > 0.5)})
    curved = skfem.MeshHex2.from_mesh(cube)
    mesh = replace(curved, doflocs=shape(*curved.doflocs)).with_boundaries(named.boundaries)
    steel = fa.Elastic(YOUNG, POISSON, plastic=fa.VonMises(YIELD, HARDENING))
    loads = [*map(fa.Symmetry, names), fa.Pressure("end", fa.Table([0, 1, 2], [0, -PULL, 0]))]
    times = np.linspace(0, 2, 2 * STEPS + 1)
    result = fa.solve(fa.Problem(mesh, "3d", steel, loads=loads), times, keep=[1], progress=False)
    moved = result.history(lambda state: state.position([0, WIDTH, 0])[1, 0] - WIDTH)
    return moved, result.statistics.iterations


def deck(counts):
    """The same cells as C3D20R, with the same steps."""
    sizes = 2 * np.array(counts) + 1
    numbers = 1 + np.arange(sizes.prod()).reshape(sizes)
    firsts = 2 * np.array(list(np.ndindex(*counts)))
    cells = numbers[tuple((firsts[:, None] + _NODES).T)].T
    lines = ["*NODE"]
    for number in np.unique(cells):
        x = shape(*(np.unravel_index(number - 1, sizes) / (sizes - 1)))
        lines.append(f"{number}, " + ", ".join(f"{each:.10f}" for each in x))
    lines.append("*ELEMENT, TYPE=C3D20R, ELSET=ALL")
    for number, nodes in enumerate(cells.tolist(), 1):
        lines += [", ".join(map(str, [number, *nodes[:10]])) + ",", ", ".join(map(str, nodes[10:]))]
    sets = {
        "X": numbers[:, -1],
        "Y": numbers[:, 0],
        "Z": numbers[..., 0],
        "TIP": numbers[-1, -1, 0],
    }
    for name, nodes in sets.items():
        lines += [f"*NSET, NSET={name}", *map(str, np.intersect1d(nodes, cells))]
    end = 1 + np.flatnonzero((firsts[:, 0] == sizes[0] - 3) & (firsts[:, 1] >= counts[1]))
    lines += ["*ELSET, ELSET=END", *map(str, end), "*MATERIAL, NAME=STEEL"]
    lines += [
        "*ELASTIC",
        f"{YOUNG}, {POISSON}",
        "*PLASTIC",
        f"{YIELD}, 0.",
        f"{YIELD + HARDENING}, 1.",
    ]
    lines += [
        "*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL",
        "*BOUNDARY",
        "X, 1, 1",
        "Y, 2, 2",
        "Z, 3, 3",
    ]
    for pull in (PULL, 0.0):
        lines += ["*STEP, NLGEOM", "*STATIC", f"{1 / STEPS}, 1., 1e-4, {1 / STEPS}"]
        lines += [
            "*DLOAD",
            f"END, P4, {-pull}",
            "*NODE PRINT, NSET=TIP, FREQUENCY=1000",
            "U",
            "*END STEP",
        ]
    return "\n".join(lines) + "\n"


def theirs(counts):
    """The same from CalculiX."""
    printed, iterations = calculix.run(deck(counts))
    rows = [line.split() for line in printed.splitlines()]
    return np.array([float(row[2]) for row in rows if len(row) == 4]), iterations


def main(counts=(8, 12, 3)):
    print(f"The plate with a hole: {' x '.join(map(str, counts))} quadratic cells")
    runs = {"fem_accretion": isolated(ours, counts)}
    if shutil.which("ccx"):
        runs["CalculiX"] = isolated(theirs, counts)
    for name, run in runs.items():
        (loaded, left), iterations = run.value
        show(name, run, f"moved {loaded:.5f}, and {left:.5f} stays; {iterations} iterations")
    if "CalculiX" not in runs:
        print("  CalculiX is skipped: there is no ccx on the PATH (Debian: calculix-ccx)")
        return
    gap = np.abs(runs["fem_accretion"].value[0] / runs["CalculiX"].value[0] - 1).max()
    require(gap < 0.01, f"the displacements differ by {gap:.1%}")
    print(f"  the displacements differ by {gap:.2%}")
    compare("CalculiX", runs["CalculiX"], runs["fem_accretion"])
