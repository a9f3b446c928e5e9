"""How must a soft overhang be drawn so that, once printed, it has sagged into its target shape?

A leaning wall is printed in layers, under its own weight, by a nozzle that keeps to its path. The
compensated mesh is written to a file, read back and printed anew: its outline must be at least
100 times nearer the target than that of the wall printed as designed.
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa


def outline(ax, mesh, **style):
    facets = mesh.boundaries["outline"]
    first, last = mesh.facets[:, facets]
    x = mesh.doflocs[:, [first, mesh.dofs.facet_dofs[0, facets], last, first]]
    x[:, -1] = np.nan  # a gap after each facet
    ax.plot(x[0].T.ravel(), x[1].T.ravel(), **style)


def main(small=False, output=Path("output")):
    # The problem
    layers = 6 if small else 16
    square = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 3), np.linspace(0, 1, layers + 1))
    curved = skfem.MeshQuad2.from_mesh(square)
    across, up = curved.doflocs
    target = replace(curved, doflocs=np.array([6 * across + 14 * up**2, 24 * up]))  # mm
    base = square.facets_satisfying(lambda x: x[1] == 0)
    target = target.with_boundaries({"base": base, "outline": square.boundary_facets()})

    gel = fa.NeoHookean(mu=0.01, density=1e-9)  # MPa, t/mm³
    printing = fa.Activation(lambda x: np.ceil(x[1] / 24 * layers), placement="drawn")
    loads = [fa.Fixed("base"), fa.Gravity([0, -9810])]
    problem, times = fa.Problem(target, "plane_strain", gel, [printing], loads), [0, layers]

    # The solve
    design = fa.design.compensate(problem, times)

    output.mkdir(parents=True, exist_ok=True)
    fa.write_mesh(design.mesh, output / "design_overhang.msh")
    drawn = fa.read_mesh(output / "design_overhang.msh")
    before = fa.solve(problem, times).final
    after = fa.solve(design.problem.replace(mesh=drawn), times).final
    wanted = fa.solve(fa.Problem(target, "plane_strain", gel), [0]).final.boundary("outline")

    # The picture
    figure, axes = plt.subplots(1, 2, figsize=(8.6, 3.5), layout="constrained")
    pairs = ("before", before, target), ("after", after, design.mesh)
    for ax, (title, state, mesh) in zip(axes, pairs, strict=True):
        fa.plot.field(state, "attachment_time", ax=ax)
        outline(ax, mesh, color="C1", linewidth=2, label="drawn")
        outline(ax, target, color="k", linewidth=1, label="target")
        ax.set(title=title, xlim=(-1, 23), ylim=(-1, 26))
    axes[0].legend(loc="upper left")
    figure.savefig(output / "design_overhang.png", dpi=110)
    plt.close(figure)

    # The check
    print(design.message)
    errors = [np.hypot(*(s.boundary("outline") - wanted)).max() for s in (before, after)]
    print(f"shape error {errors[0]:.3g} mm before, {errors[1]:.3g} mm after")
    assert errors[1] < errors[0] / 100


if __name__ == "__main__":
    main()
