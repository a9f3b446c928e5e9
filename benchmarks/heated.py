"""A block whose layers are each heated from above and left to cool, against CalculiX."""

import shutil

import calculix
import numpy as np
import skfem
from measure import compare, isolated, require, show

import fem_accretion as fa

#: Cells are unit cubes, of unit density and capacity. The base is held at zero.
YOUNG, POISSON, EXPANSION, CONDUCTIVITY, FLUX = 2e5, 0.3, 1e-5, 2e5, 2e6


def ours(counts):
    """How warm the middle of the top is after the last heating, and how far it has risen."""
    mesh = skfem.MeshHex.init_tensor(*(np.arange(n + 1.0) for n in counts))
    tops = {
        f"top{k}": mesh.facets_satisfying(lambda x, k=k: x[2] == k + 1) for k in range(counts[2])
    }
    thermal = fa.Thermal(CONDUCTIVITY, 1.0, EXPANSION)
    problem = fa.Problem(
        mesh.with_boundaries({"base": lambda x: x[2] == 0} | tops),
        "3d",
        fa.Elastic(YOUNG, POISSON, 1.0, thermal=thermal),
        growth=[fa.Activation(lambda x: 2 * np.floor(x[2]), placement="drawn", temperature=0.0)],
        loads=[fa.Fixed("base"), fa.Temperature("base", 0.0)]
        + [fa.HeatFlux(top, FLUX, during=(2 * k, 2 * k + 1)) for k, top in enumerate(tops)],
        temperature=0.0,
        degree=1,
    )
    result = fa.solve(problem, np.arange(2 * counts[2]), keep="final", progress=False)
    final, top = result.final, [counts[0] // 2, counts[1] // 2, counts[2]]
    found = (
        final.field_at("temperature", final.position(top)).item(),
        final.position(top)[2, 0] - counts[2],
    )
    return np.array(found), result.statistics.iterations


def deck(counts):
    """A step for each birth, heating and cooling, of one increment in which heat comes first."""
    lines, numbers = calculix.brick(counts, 1.0)
    lines += ["*NSET, NSET=TOP", str(numbers[counts[0] // 2, counts[1] // 2, -1])]
    lines += ["*MATERIAL, NAME=SOLID", "*ELASTIC", f"{YOUNG}, {POISSON}", "*DENSITY", "1."]
    lines += ["*EXPANSION", f"{EXPANSION:.8f}", "*CONDUCTIVITY", f"{CONDUCTIVITY}"]
    lines += ["*SPECIFIC HEAT", "1.", "*SOLID SECTION, ELSET=ALL, MATERIAL=SOLID"]
    lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NODES, 0."]
    lines += ["*BOUNDARY", "BASE, 1, 3", "BASE, 11, 11"]
    for k in range(counts[2]):
        heating = ["*DFLUX", f"LAYER{k}, S2, {FLUX}"]
        steps = [calculix.laying(k, counts[2]), heating, ["*DFLUX, OP=NEW"]]
        if k == counts[2] - 1:
            steps[1:] = [[*heating, "*NODE PRINT, NSET=TOP", "NT, U"]]
        for step in steps:
            lines += ["*STEP, NLGEOM", "*UNCOUPLED TEMPERATURE-DISPLACEMENT", "1., 1."]
            lines += [*step, "*END STEP"]
    return "\n".join(lines) + "\n"


def theirs(counts):
    """The same from CalculiX."""
    printed, iterations = calculix.run(deck(counts))
    rows = [line.split() for line in printed.splitlines()]
    return np.array([float(row[-1]) for row in rows if len(row) in (2, 4)]), iterations


def main(counts=(20, 10, 16)):
    print(f"The heated block: {' x '.join(map(str, counts))} cells in {counts[2]} layers")
    runs = {"fem_accretion": isolated(ours, counts)}
    if shutil.which("ccx"):
        runs["CalculiX"] = isolated(theirs, counts)
    for name, run in runs.items():
        (warmth, lift), iterations = run.value
        show(name, run, f"{warmth:.2f} degrees, lifted {lift:.4e}; {iterations} iterations")
    # Heat crosses the block in a small part of a step.
    steady = FLUX * counts[2] / CONDUCTIVITY
    require(abs(runs["fem_accretion"].value[0][0] / steady - 1) < 0.03, "the top is not steady")
    if "CalculiX" not in runs:
        print("  CalculiX is skipped: there is no ccx on the PATH (Debian: calculix-ccx)")
        return
    gap = np.abs(runs["fem_accretion"].value[0] / runs["CalculiX"].value[0] - 1).max()
    require(gap < 0.02, f"the answers differ by {gap:.1%}")
    print(f"  the answers differ by {gap:.2%}")
    compare("CalculiX", runs["CalculiX"], runs["fem_accretion"])
