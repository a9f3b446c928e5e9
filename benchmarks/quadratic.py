"""A cube of quadratic cells that is coated or etched on five sides, beside the release."""

import numpy as np
import skfem
from measure import beside_release

import fem_accretion as fa


def cube(kind, cells, depth, gravity):
    """Its volume after three steps, and a note."""
    mesh = getattr(skfem, f"Mesh{kind}").init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    front = (fa.Accretion if depth > 0 else fa.Ablation)("rest", speed=abs(depth))
    problem = fa.Problem(
        mesh.with_boundaries({"base": lambda x: x[2] == 0, "rest": lambda x: x[2] > 0}),
        "3d",
        fa.NeoHookean(mu=1.0, bulk=10.0, density=1.0),
        growth=[front],
        loads=[fa.Fixed("base")] + [fa.Gravity([0, 0, -gravity])] * bool(gravity),
    )
    final = fa.solve(problem, np.linspace(0, 1, 4), progress=False).final
    return final.volume, f"{final.cells:,} cells, volume {final.volume:.5f}"


def main():
    for kind, name, cells in (("Tet", "tetrahedra", 6), ("Hex", "hexahedra", 6)):
        for depth, process in ((0.1, "coated"), (-0.1, "etched")):
            for gravity in (0.0, 0.01):
                print(f"A cube of {name}, {process}" + " under its weight" * bool(gravity))
                # The release leaves out the fans at the edges, and blunts the ridges.
                beside_release(cube, kind, cells, depth, gravity, tolerance=0.03)
