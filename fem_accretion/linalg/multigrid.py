"""Conjugate gradients with algebraic multigrid, for bodies too bulky to factor."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array
from .cells import SHARED, CellMatrices, assemble, distinct

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 300
# Compressible bodies gain a digit in a few iterations; penalty matrices gain none in this many.
_PATIENCE = 50


class Stalled(Exception):
    """Multigrid cannot solve with this matrix."""


class Multigrid:
    """Smoothed aggregation on the matrix scaled to a unit diagonal.

    Aggregation needs whole nodes, so the held directions of a node are filled in with the
    identity. The shared unknown, which would join all nodes in one aggregate, is a border.
    """

    def __init__(self, groups: Sequence[CellMatrices], unknowns: Array, modes: Array) -> None:
        import pyamg  # slow to import, and seldom needed

        self._bordered = bordered = int(unknowns[0] == SHARED)
        nodal = unknowns[bordered:] - 1
        if not len(nodal):
            raise Stalled
        block = int((nodal & 3).max()) + 1
        padded = (4 * distinct(nodal >> 2)[:, None] + np.arange(1, block + 1)).ravel()
        padded = np.concatenate([unknowns[:bordered], padded])
        self._places = padded.searchsorted(unknowns)
        matrix = assemble(groups, padded)
        diagonal = matrix.diagonal()[self._places]
        if not (np.isfinite(matrix.data).all() and (diagonal > 0).all()):
            raise Stalled
        self._scale = 1 / np.sqrt(diagonal)
        scale = np.zeros(len(padded))
        scale[self._places] = self._scale
        matrix.data *= scale[matrix.indices]
        matrix.data *= scale.repeat(np.diff(matrix.indptr))
        if bordered:
            self._border = matrix[:1, 1:].toarray().ravel()
            matrix = matrix[1:, 1:]
        blocks = sparse.bsr_matrix(matrix.tobsr((block, block)))
        del matrix
        blocks.sort_indices()
        owners = np.arange(len(blocks.indptr) - 1).repeat(np.diff(blocks.indptr))
        axes = np.arange(block)
        blocks.data[np.flatnonzero(blocks.indices == owners)[:, None], axes, axes] = 1.0

        candidates = np.zeros((len(padded), modes.shape[1]))
        candidates[self._places] = modes / self._scale[:, None]
        candidates = candidates[bordered:]
        candidates = candidates[:, candidates.any(axis=0)]
        hierarchy = pyamg.smoothed_aggregation_solver(
            blocks,
            candidates / np.abs(candidates).max(axis=0) if candidates.size else None,
            # Local weights need no spectral radius, whose estimate is slow and random.
            smooth=("jacobi", {"weighting": "local", "omega": 2.0}),
            improve_candidates=None,
            max_coarse=100,
        )
        # Blocks suit the aggregation, but sweeps and products are faster by rows.
        *finer, coarsest = hierarchy.levels
        self._levels = [(level.A.tocsr(), level.P.tocsr()) for level in finer]
        self._matrix = self._levels[0][0] if finer else blocks
        self._coarsest = partial(hierarchy.coarse_solver, coarsest.A)
        self._sweep = pyamg.relaxation.relaxation.gauss_seidel

    def _cycle(self, b: Array, depth: int = 0) -> Array:
        """One symmetric V-cycle. That of pyamg also finds two residuals, which are not needed."""
        if depth == len(self._levels):
            return self._coarsest(b)
        (A, P), x = self._levels[depth], np.zeros(len(b))
        self._sweep(A, x, b, sweep="forward")
        x += P @ self._cycle(P.T @ (b - A @ x), depth + 1)
        self._sweep(A, x, b, sweep="backward")
        return x

    def _multiply(self, x: Array) -> Array:
        if not self._bordered:
            return self._matrix @ x
        return np.append(x[0] + self._border @ x[1:], self._matrix @ x[1:] + x[0] * self._border)

    def _precondition(self, r: Array) -> Array:
        return np.append(r[: self._bordered], self._cycle(r[self._bordered :]))

    def solve(self, b: Array) -> Array:
        """An approximate solution for `b`. Raises `Stalled` if there is no progress."""
        r = np.zeros(self._matrix.shape[0] + self._bordered)
        r[self._places] = self._scale * b
        x, direction, previous = np.zeros_like(r), np.zeros_like(r), 1.0
        norms = [np.linalg.norm(r)]
        while not norms[-1] <= _TOLERANCE * norms[0]:
            stuck = len(norms) > _PATIENCE and min(norms) > 0.1 * max(norms[-_PATIENCE:])
            if stuck or len(norms) > _MOST_ITERATIONS:
                raise Stalled
            z = self._precondition(r)
            product = float(r @ z)
            direction = z + product / previous * direction
            image = self._multiply(direction)
            curvature = direction @ image
            if not (curvature > 0 and product > 0):
                raise Stalled
            x += product / curvature * direction
            r -= product / curvature * image
            previous = product
            norms.append(np.linalg.norm(r))
        return self._scale * x[self._places]
