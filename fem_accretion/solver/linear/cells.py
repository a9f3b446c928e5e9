"""A symmetric matrix given as a sum of cell matrices."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array

SHARED = 0
"""The id of the one unknown that every cell may share, the axial stretch."""

_BATCH_ENTRIES = 2**21


class SingularError(Exception):
    """The matrix has no inverse, or is not finite."""


class CellMatrices(NamedTuple):
    """Cells with the same number of unknowns, and a way to get their matrices.

    Attributes
    ----------
    keys
        ``(n,)``, unique over all groups. The same key with the same row of `dofs` promises the
        same matrix as in the last update.
    dofs
        ``(n, m)`` lasting ids of the unknowns; -1 is held. An id may repeat within a row.
    centres
        ``(n, dim)`` positions, which guide the orderings and have no effect on the answer.
    matrices
        Maps indices into this group to symmetric matrices ``(len, m, m)``. It may be called at
        any time until the next update. What it returns is never written to.
    """

    keys: Array
    dofs: Array
    centres: Array
    matrices: Callable[[Array], Array]


def positions(dofs: Array, unknowns: Array) -> Array:
    """Where each id stands among the sorted `unknowns`; ``len(unknowns)`` where it is held."""
    found = unknowns.searchsorted(dofs)
    found[dofs < 0] = len(unknowns)
    return found


def distinct(values: Array) -> Array:
    """Like `numpy.unique`, whose hashing is several times slower than this sort."""
    values = np.sort(values)
    first = np.ones(len(values), bool)
    first[1:] = values[1:] != values[:-1]
    return values[first]


def batches(group: CellMatrices) -> Iterator[Array]:
    """A group's indices, in runs whose matrices take a few megabytes."""
    count, width = group.dofs.shape
    step = max(1, _BATCH_ENTRIES // width**2)
    for start in range(0, count, step):
        yield np.arange(start, min(start + step, count))


def assemble(groups: Sequence[CellMatrices], unknowns: Array) -> sparse.csr_array:
    """The sum of the cell matrices, with rows and columns in the order of `unknowns`."""
    size = len(unknowns)
    # Partial sums merge like the digits of a binary counter: few copies, and little memory.
    sums: list[sparse.csr_array] = []
    for group in groups:
        local = positions(group.dofs, unknowns).astype(np.int32)
        width = local.shape[1]
        for cells in batches(group):
            rows = np.repeat(local[cells], width, axis=1).ravel()
            columns = np.tile(local[cells], width).ravel()
            entries = (group.matrices(cells).ravel(), (rows, columns))
            part = sparse.coo_array(entries, shape=(size + 1, size + 1), dtype=float).tocsr()
            while sums and sums[-1].nnz <= 1.5 * part.nnz:
                part = part + sums.pop()
            sums.append(part)
    total = sums.pop() if sums else sparse.csr_array((size + 1, size + 1))
    while sums:
        total = total + sums.pop()
    total.resize((size, size))
    return total
