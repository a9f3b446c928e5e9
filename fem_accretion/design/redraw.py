"""The change of a mesh that should cancel a miss."""

import numpy as np
import skfem
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from ..arrays import Array
from ..solver.problem import Problem


@skfem.BilinearForm
def _laplace(u: Array, v: Array, w: dict[str, Array]) -> Array:
    return w["weight"] * dot(grad(u), grad(v))


@skfem.LinearForm
def _source(v: Array, w: dict[str, Array]) -> Array:
    return dot(w["slope"], grad(v))


class Redrawing:
    """Turns a miss into a correction of the mesh's nodes.

    Moving each node by its own miss crushes cells that have turned far. So the gradient of the
    miss is turned back with each cell, and integrated by least squares. Cells that are not in
    the part, as of a scaffold, follow with as little distortion as they can.
    """

    def __init__(self, problem: Problem, alive: Array, pinned: Array) -> None:
        """``alive`` marks the part's cells; ``pinned`` the coordinates that move by their miss."""
        mesh, shape = problem.mesh, problem._plan.mesh.blueprint.shape
        self.basis = skfem.Basis(mesh, mesh.elem(), quadrature=(shape.points, shape.weights))
        self.alive, used = alive[:, None], np.unique(mesh.dofs.element_dofs)
        self.free = [used[~each[used]] for each in pinned]
        weight = np.where(self.alive, 1.0, 1e-4) + 0 * self.basis.dx
        self.matrix = _laplace.assemble(self.basis, weight=weight)
        # A weak spring settles the shift of a piece that nothing pins.
        stiffer = (self.matrix + diags_array(1e-10 * self.matrix.diagonal())).tocsr()
        self.factors = [
            splu(stiffer[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            for free in self.free
        ]

    def _gradient(self, values: Array) -> Array:
        rows = [self.basis.interpolate(each[: self.basis.N]).grad for each in values]
        return np.stack(rows).transpose(2, 3, 0, 1)

    def __call__(self, nodes: Array, miss: Array) -> Array:
        """The correction of a mesh with these nodes, which misses by so much."""
        slope = self._gradient(miss)
        drawn, finished = self._gradient(nodes), np.eye(len(miss)) - slope
        wanted = (drawn @ np.linalg.pinv(finished) @ slope).transpose(2, 3, 0, 1) * self.alive
        result = miss.copy()
        for values, own, free, factor in zip(result, wanted, self.free, self.factors, strict=True):
            left = _source.assemble(self.basis, slope=own) - self.matrix @ values[: self.basis.N]
            values[free] += factor.solve(left[free])
        return result
