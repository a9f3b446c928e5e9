"""Banded Cholesky factorisation for small or narrow bodies, where overhead is the cost."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ..arrays import Array
from .cells import SHARED, CellMatrices, positions, same_cells


class Band:
    """An order of the unknowns along the body, and the place of each cell entry in the band.

    The shared unknown would fill the band, so it is kept last, as a border.
    """

    def __init__(self, groups: Sequence[CellMatrices], unknowns: Array) -> None:
        count = len(unknowns)
        self.bordered = int(unknowns[0] == SHARED)
        self.size = size = count - self.bordered
        self._dofs = [group.dofs.copy() for group in groups]
        local = [positions(group.dofs, count) for group in groups]
        self.order = _sweep(groups, local, count, self.bordered)
        rank = np.empty(count + 1, np.intp)
        rank[self.order] = np.arange(count)
        rank[count] = size + 1
        # Cells run along the last axis, so that NumPy's inner loops are long.
        self._ranks = [rank[each.T.copy()] for each in local]
        self.width = 0
        for each in self._ranks:
            spread = np.where(each < size, each, 0).max(axis=0) - each.min(axis=0)
            self.width = max(self.width, int(spread.max()))

    def fits(self, groups: Sequence[CellMatrices], unknowns: Array) -> bool:
        """Whether these are the cells for which the band was laid out."""
        return self.bordered == (unknowns[0] == SHARED) and same_cells(groups, self._dofs)

    @cached_property
    def targets(self) -> list[Array]:
        """Each cell entry's index in: the band by columns, the border, one slot to discard."""
        size, width = self.size, self.width
        border = size * (width + 1)
        discard = border + size + 1
        targets = []
        for ranks in self._ranks:
            row, column = ranks[:, None], ranks[None]
            target = np.where(row == size, border + column, row + width * column)
            target[(row < column) | (row > size)] = discard
            targets.append(target.transpose(2, 0, 1).ravel())
        return targets


def _sweep(groups: Sequence[CellMatrices], local: list[Array], count: int, bordered: int) -> Array:
    """The unknowns, sorted by the mean place of their cells along the body's longest side."""
    centres = groups[0].centres if len(groups) == 1 else np.vstack([g.centres for g in groups])
    axis = 0 if centres.shape[1] == 1 else int(centres.var(axis=0).argmax())
    along = [g.centres[:, axis].repeat(g.dofs.shape[1]) for g in groups]
    flat = np.concatenate(local, axis=None)
    total = np.bincount(flat, np.concatenate(along), count + 1)[:count]
    mean = total / np.bincount(flat, minlength=count)[:count]
    if bordered:
        mean[0] = np.inf
    return mean.argsort(kind="stable")


class BandedCholesky:
    """The factor of the matrix in a band. `solve` is valid only if it is `definite`."""

    def __init__(self, band: Band, groups: Sequence[CellMatrices]) -> None:
        self._band = band
        size = band.size
        border = size * (band.width + 1)
        parts = (
            np.bincount(target, g.matrices(np.arange(len(g.keys))).ravel(), border + size + 2)
            for g, target in zip(groups, band.targets, strict=True)
        )
        entries = next(parts)
        for part in parts:
            entries += part
        lower = entries[:border].reshape(size, band.width + 1).T
        self._factor, failed = dpbtrf(lower, lower=1, overwrite_ab=1)
        self.definite = not failed and math.isfinite(self._factor[0].sum())
        if self.definite and band.bordered:
            coupling = entries[border : border + size]
            self._response = self._solve_band(coupling)
            self._pivot = float(entries[border + size] - coupling @ self._response)
            self.definite = 0 < self._pivot < math.inf

    def _solve_band(self, b: Array) -> Array:
        return dpbtrs(self._factor, b, lower=1)[0] if len(b) else b

    def solve(self, b: Array) -> Array:
        """The solution for the right-hand side `b`."""
        order = self._band.order
        x = np.empty(len(b))
        if self._band.bordered:
            rest = b[order[:-1]]
            x[0] = (b[0] - self._response @ rest) / self._pivot
            x[order[:-1]] = self._solve_band(rest) - x[0] * self._response
        else:
            x[order] = self._solve_band(b[order])
        return x
