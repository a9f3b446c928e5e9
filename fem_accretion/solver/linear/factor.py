"""The choice among the linear solvers."""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Array
from .banded import Band, BandedCholesky
from .cells import CellMatrices
from .pivoting import PivotingLU


class Factor:
    """The inverse of a sum of cell matrices, kept up to date as the cells change."""

    def __init__(self) -> None:
        self.definite: bool | None = True
        self.kind = "empty"
        self._band: Band | None = None
        self._solve: Callable[[Array], Array] = np.copy

    def update(
        self, groups: Sequence[CellMatrices], unknowns: Array, modes: Callable[[], Array]
    ) -> None:
        """Make this the inverse of the sum of the matrices in `groups`."""
        groups = [group for group in groups if len(group.keys)]
        if not len(unknowns):
            self.definite, self.kind, self._solve = True, "empty", np.copy
            return
        if self._band is None or not self._band.fits(groups):
            self._band = Band(groups, unknowns)
        cholesky = BandedCholesky(self._band, groups)
        self.definite, self.kind, self._solve = cholesky.definite, "banded", cholesky.solve
        if not self.definite:
            self.kind, self._solve = "lu", PivotingLU(groups, unknowns, self._band.order).solve

    def solve(self, b: Array) -> Array:
        """The solution for the right-hand side `b`, in the order of the unknowns."""
        return self._solve(b)
