"""`Holds`, on vectors of all the unknowns."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..loads.holds import Holds


class Held:
    """The unknowns that are held, in ``mask``, and the directions that slanted planes hold."""

    def __init__(self, holds: Holds, stretch: bool, size: int) -> None:
        self.holds, self.mask = holds, np.zeros(size, dtype=bool)
        self.mask[0], self.mask[1 : 1 + holds.axes.size] = stretch, holds.axes.T.ravel()
        self._free, self._slants = ~self.mask, None
        if count := len(holds.nodes):
            dim = len(holds.x)
            places = np.tile(np.arange(count), dim), (1 + dim * holds.nodes + np.c_[:dim]).ravel()
            self._slants = sparse.csr_array((holds.normals.ravel(), places), shape=(count, size))

    @property
    def slants(self) -> sparse.csr_array:
        """The slanted directions, as orthonormal rows."""
        return sparse.csr_array((0, len(self.mask))) if self._slants is None else self._slants

    def free(self, vectors: Array) -> Array:
        """Vectors ``(..., unknowns)`` without their held parts."""
        if self._slants is not None:
            vectors = vectors - (self._slants.T @ (self._slants @ vectors.T)).T
        return vectors * self._free

    def gap(self, z: Array, target: Array) -> Array:
        """The least change of z that meets the holds as the target does."""
        change = target - z
        if self._slants is None:
            return change * self.mask
        along = self._slants @ change
        along[np.abs(along) <= 8 * np.spacing(np.abs(self.holds.x).max())] = 0
        return change * self.mask + self._slants.T @ along

    def confined(self, matrices: Array, nodes: Array) -> Array:
        """Matrices on the nodes ``(n, k)``, with each slanted direction parted from the rest."""
        holds, dim, count = self.holds, len(self.holds.x), nodes.shape[1]
        cells = np.flatnonzero(np.isin(nodes, holds.nodes).any(axis=1))
        if not len(cells):
            return matrices
        touched, number = np.unique(holds.nodes, return_inverse=True)
        spans = np.zeros((len(touched) + 1, dim, dim))
        np.add.at(spans, number, holds.normals.T[:, :, None] * holds.normals.T[:, None])
        own = np.where(np.isin(nodes[cells], touched), touched.searchsorted(nodes[cells]), -1)
        along: Array = np.zeros_like(matrices[cells])
        along[:, : dim * count, : dim * count] = np.einsum(
            "naij,ab->niajb", spans[own], np.eye(count)
        ).reshape(len(cells), dim * count, -1)
        across, result = np.eye(along.shape[1]) - along, matrices.copy()
        size = np.abs(np.diagonal(result[cells], axis1=1, axis2=2)[:, : dim * count]).mean(axis=1)
        result[cells] = across @ result[cells] @ across + size[:, None, None] * along
        return result
