"""Running CalculiX, and the layered build of `layered.py` as its job."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def brick(counts, side):
    """The lines of a mesh with the sets NODES, BASE, ALL and LAYERk, and its nodes' numbers."""
    nx, ny, layers = counts
    numbers = 1 + np.arange((nx + 1) * (ny + 1) * (layers + 1)).reshape(nx + 1, ny + 1, -1)
    lines = ["*NODE, NSET=NODES"]
    for index, number in np.ndenumerate(numbers):
        lines.append(f"{number}, " + ", ".join(f"{side * i:.12g}" for i in index))
    for k in range(layers):
        lines.append(f"*ELEMENT, TYPE=C3D8, ELSET=LAYER{k}")
        for cell, (i, j) in enumerate(np.ndindex(nx, ny), start=1 + k * nx * ny):
            nodes = (numbers[i + a, j + b, k + c] for a, b, c in CORNERS)
            lines.append(f"{cell}, " + ", ".join(map(str, nodes)))
    lines += ["*ELSET, ELSET=ALL", *(f"LAYER{k}" for k in range(layers))]
    lines += ["*NSET, NSET=BASE", *map(str, numbers[:, :, 0].ravel())]
    return lines, numbers


def laying(k, layers):
    """The lines of the step in which a layer joins."""
    if k == 0:
        return ["*MODEL CHANGE, TYPE=ELEMENT, REMOVE", *(f"LAYER{j}" for j in range(1, layers))]
    return ["*MODEL CHANGE, TYPE=ELEMENT, ADD=STRAIN FREE", f"LAYER{k}"]


def deck(counts, side, gravity):
    """One nonlinear step of one increment for each layer, with the default solver and controls."""
    (nx, ny, layers), (lines, numbers) = counts, brick(counts, side)
    lines += ["*NSET, NSET=MIDDLE", str(numbers[nx // 2, ny // 2, layers // 2])]
    # C10 = mu / 2 and D1 = 2 / bulk.
    lines += ["*MATERIAL, NAME=SOFT", "*HYPERELASTIC, NEO HOOKE", "0.5, 0.2", "*DENSITY", "1."]
    lines += ["*SOLID SECTION, ELSET=ALL, MATERIAL=SOFT", "*BOUNDARY", "BASE, 1, 3"]
    for k in range(layers):
        lines += ["*STEP, NLGEOM", "*STATIC", "1., 1.", *laying(k, layers)]
        lines += ["*DLOAD", f"LAYER{k}, GRAV, {gravity:.12g}, 0., 0., -1."]
        if k == layers - 1:
            lines += ["*NODE PRINT, NSET=MIDDLE", "U"]
        lines.append("*END STEP")
    return "\n".join(lines) + "\n"


def run(text):
    """What a job prints, and the number of its Newton iterations."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.inp").write_text(text)
        job = subprocess.run(["ccx", "-i", "job"], cwd=folder, capture_output=True, text=True)
        if job.returncode or "*ERROR" in job.stdout:
            raise RuntimeError(f"CalculiX failed:\n{job.stdout[-2000:]}{job.stderr}")
        printed = (folder / "job.dat").read_text()
    return printed, sum(line.split()[:1] == ["iteration"] for line in job.stdout.splitlines())


def settlement(counts, side, gravity):
    """How far the middle node sinks, and the number of Newton iterations."""
    printed, iterations = run(deck(counts, side, gravity))
    return -float(printed.split()[-1]), iterations
