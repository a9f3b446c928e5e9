"""The dense steps of a multifrontal Cholesky factorisation.

Blocks are C-ordered and only their lower triangles count. LAPACK sees their transposes, which
are Fortran-ordered upper triangles, and so works on them in place.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from ..arrays import Array

# Adding one block by slices takes about as long as scattering this many entries.
_SLICE_COST = 800


@dataclass(slots=True)
class Front:
    """A dense symmetric matrix whose first ``k`` unknowns are eliminated here.

    Attributes
    ----------
    panel
        ``(k + p, k)``: the first columns of the matrix, and then of its Cholesky factor.
    update
        ``(p, p)``: the rest of the matrix, and then the Schur complement that is passed up.
    """

    panel: Array
    update: Array

    @classmethod
    def zeros(cls, rows: int, pivots: int) -> "Front":
        """A front to which children are yet to be added."""
        return cls(np.zeros((rows, pivots)), np.zeros((rows - pivots, rows - pivots)))

    @classmethod
    def of(cls, matrix: Array, pivots: int) -> "Front":
        """A front that holds a copy of `matrix`."""
        return cls(matrix[:, :pivots].copy(), matrix[pivots:, pivots:].copy())

    def add(self, update: Array, places: Array) -> None:
        """Add a child's Schur complement at the rising rows and columns `places`."""
        pivots, count = self.panel.shape[1], len(places)
        split = int(places.searchsorted(pivots))
        if count**2 > 10 * _SLICE_COST:
            breaks = (places[1:] - places[:-1] != 1).nonzero()[0] + 1
            if (len(breaks) + 2) ** 2 * _SLICE_COST < 2 * count**2:
                with np.errstate():  # restores the buffer size
                    # With a large buffer NumPy copies strided blocks, at twice the time.
                    np.setbufsize(16)
                    self._add_runs(update, places, sorted({0, split, count, *breaks.tolist()}))
                return
        targets = (places * pivots)[:, None] + places[:split]
        np.add.at(self.panel.ravel(), targets.ravel(), update[:, :split].ravel())
        rest = places[split:] - pivots
        targets = (rest * len(self.update))[:, None] + rest
        np.add.at(self.update.ravel(), targets.ravel(), update[split:, split:].ravel())

    def _add_runs(self, update: Array, places: Array, edges: list[int]) -> None:
        pivots = self.panel.shape[1]
        runs = list(zip(edges[:-1], edges[1:], places[edges[:-1]].tolist(), strict=True))
        for index, (left, right, column) in enumerate(runs):
            target, shift = (self.panel, 0) if column < pivots else (self.update, pivots)
            columns = target[:, column - shift : column - shift + right - left]
            for top, bottom, row in runs[index:]:
                block = columns[row - shift : row - shift + bottom - top]
                block += update[top:bottom, left:right]

    def eliminate(self) -> bool:
        """Factor in place. False if the pivots' block is not positive definite."""
        rows, pivots = self.panel.shape
        if not pivots:
            return True
        factor, below = self.panel[:pivots].T, self.panel[pivots:].T
        failed = dpotrf(factor, clean=0, overwrite_a=1)[1]
        if failed or not math.isfinite(factor.trace()):
            return False
        if rows > pivots:
            dtrsm(1.0, factor, below, trans_a=1, overwrite_b=1)
            dsyrk(-1.0, below, 1.0, self.update.T, trans=1, overwrite_c=1)
        return True
