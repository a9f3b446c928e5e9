"""The dense steps of a multifrontal Cholesky factorisation, and of a solve with it.

Only lower triangles count. What is kept is *packed*: column after column, each from its diagonal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..compiled import at, compiled, pointer
from .blas import Lower
from .threads import in_parallel

#: A large front is worked in strips of up to so many columns, which threads share.
_STRIP = 448
_NO_CHILD = np.zeros(0), np.zeros(0, np.uint32)


@dataclass(slots=True)
class Front:
    """Its columns of the factor, with the diagonal inverted, and its Schur complement if kept."""

    panel: Array
    address: int
    update: Array | None


def _strips(first: int, last: int) -> list[tuple[int, int]]:
    count = -((first - last) // _STRIP)
    if count < 2:
        return [(first, last)] * count
    return list(pairwise(first + (last - first) * k // count for k in range(count + 1)))


def _by_strips(step: Callable[[int, int], object], first: int, last: int) -> None:
    if last - first > _STRIP:
        in_parallel(lambda strip: step(*strip), _strips(first, last))
    elif last > first:
        step(first, last)


class Bench:
    """Room in which to make one front after another."""

    def __init__(self, unknowns: int) -> None:
        self._room, self._place = np.empty(0), np.empty(unknowns, np.uint32)

    def begin(self, rows: Array, children: Sequence[tuple[Array, Array]]) -> None:
        """Start with the sum of two Schur complements, each at its rising places; or of none."""
        self._rows, size = rows, len(rows)
        if len(self._room) <= size**2:
            self._room = np.empty(size**2 + 1)
            self._address = self._room.ctypes.data
        left, right = children or (_NO_CHILD, _NO_CHILD)
        _by_strips(partial(_sum, self._room, size, *left, *right), 0, size)

    def add_cells(self, dofs: Array, matrices: Array) -> None:
        """Add symmetric matrices."""
        _add_cells(self._room, self._rows, self._place, dofs, matrices)

    def eliminate(self, pivots: int, precision: type) -> Front | None:
        """None if the pivots' block is not positive definite. Only the result is rounded."""
        size = len(self._rows)
        matrix = Lower(self._address, size)
        for a, b in _strips(0, pivots):
            if not matrix.factor(a, b):
                return None
            _by_strips(partial(matrix.divide, a, b), b, size)
            _by_strips(partial(matrix.update, a, b), b, size)
        if not _finite(self._room, size, pivots):
            return None
        update = np.empty((size - pivots) * (size - pivots + 1) // 2)
        panel: Array = np.empty(size * (size + 1) // 2 - len(update), precision)
        _by_strips(partial(_pack, self._room, size, pivots, panel, update), 0, size)
        return Front(panel, panel.ctypes.data, update)


@compiled
def _sum(
    room: Array, size: int, a: Array, of_a: Array, b: Array, of_b: Array, first: int, last: int
) -> None:
    next_columns = np.zeros(2, np.int64)
    for column in range(first, last):
        target = room[column * size :]
        for i in range(at(column), at(size)):
            target[i] = 0
        for child, (packed, places) in enumerate(((a, of_a), (b, of_b))):
            j, count = next_columns[child], len(places)
            while j < count and places[j] < column:
                j += 1
            next_columns[child] = j
            if j < count and places[j] == column:
                source = packed[j * count - j * (j + 1) // 2 :]
                for i in range(at(j), at(count)):
                    target[places[i]] += source[i]


@compiled
def _add_cells(room: Array, rows: Array, place: Array, dofs: Array, matrices: Array) -> None:
    for i in range(len(rows)):
        place[rows[i]] = i
    free, own = np.empty(dofs.shape[1], np.uint32), np.empty(dofs.shape[1], np.uint32)
    for cell in range(len(dofs)):
        count = 0
        for a in range(dofs.shape[1]):
            if dofs[cell, a] >= 0:
                free[count], own[count] = a, place[at(dofs[cell, a])]
                count += 1
        for a in range(count):
            for b in range(count):
                room[at(own[a] * len(rows) + own[b])] += matrices[cell, free[a], free[b]]


@compiled
def _finite(room: Array, size: int, pivots: int) -> bool:
    total = 0.0
    for j in range(pivots):
        total += room[j * size + j]
    return total < np.inf


@compiled
def _pack(
    room: Array, size: int, pivots: int, panel: Array, update: Array, first: int, last: int
) -> None:
    for j in range(first, last):
        source, start = room[j * size + j :], j * size - j * (j - 1) // 2
        if j < pivots:
            for i in range(size - j):
                panel[at(start + i)] = source[i]
            panel[start] = 1 / source[0]
        else:
            for i in range(size - j):
                update[at(start - len(panel) + i)] = source[i]


@compiled
def forward(
    offsets: Array,
    rows: Array,
    places: Array,
    pivots: Array,
    children: Array,
    addresses: Array,
    like: Array,
    work: Array,
    b: Array,
    first: int,
    last: int,
) -> None:
    """Solve with some fronts, each on its own rows of ``work``, and after its children."""
    for f in range(first, last):
        y, L = work[offsets[f] : offsets[f + 1]], pointer(addresses[f], like)
        for i in range(len(y)):
            y[i] = b[rows[at(offsets[f] + i)]] if i < pivots[f] else 0.0
        for child in children[f]:
            if child >= 0:
                for k in range(at(offsets[child] + pivots[child]), at(offsets[child + 1])):
                    y[places[k]] += work[k]
        start = 0
        for j in range(pivots[f]):
            y[j] = value = y[j] * L[start + j]
            for i in range(j + 1, len(y)):
                y[at(i)] -= L[start + i] * value
            start += len(y) - j - 1


@compiled
def backward(
    offsets: Array,
    rows: Array,
    places: Array,
    pivots: Array,
    parents: Array,
    addresses: Array,
    like: Array,
    work: Array,
    x: Array,
    first: int,
    last: int,
) -> None:
    """Solve with their transposes, each after its parent."""
    for f in range(last - 1, first - 1, -1):
        y, L = work[offsets[f] : offsets[f + 1]], pointer(addresses[f], like)
        for k in range(at(offsets[f] + pivots[f]), at(offsets[f + 1])):
            work[k] = work[at(offsets[parents[f]] + places[k])]
        for j in range(pivots[f] - 1, -1, -1):
            start, total = j * len(y) - j * (j + 1) // 2, 0.0
            # Memory is read faster if it is read in one direction.
            for k in range(len(y) - j - 1):
                i = len(y) - 1 - k
                total += L[start + i] * y[at(i)]
            x[rows[offsets[f] + j]] = y[j] = (y[j] - total) * L[start + j]
