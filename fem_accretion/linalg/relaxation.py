"""A symmetric matrix of blocks, and Gauss–Seidel sweeps that threads can share.

Only H is stored, the blocks below the diagonal and half of those on it, so the matrix is H + Hᵀ.
The nodes are sorted into slabs, of which each touches only the one before and the one after. All
even slabs can then be swept at once, and then all odd ones.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled import at, compiled, constant, inlined, scratch
from .blocks import ROWS, Blocks, Graph
from .threads import in_parallel, shares


class Symmetric:
    """Zeros on a symmetric graph that has its diagonal, to be filled by the ``add`` methods.

    Attributes
    ----------
    order, rank
        The graph's node in each row, and the row of each node. Vectors are by rows.
    half
        H. The diagonal block is the last of its row.
    greatest
        About the greatest eigenvalue of D⁻¹A, once that has been estimated.
    """

    def __init__(self, graph: Graph, block: int) -> None:
        self.block, self._size = block, constant(block)
        self.greatest: float | None = None
        slab = _slabs(graph, len(shares(graph.height * block**2 // 9, ROWS, 32)))
        count = int(slab.max()) + 1
        key = (slab // 2 + slab % 2 * count).astype(np.uint8)
        self.order = key.argsort(kind="stable")
        self.rank = np.empty(graph.height, np.uint32)
        self.rank[self.order] = np.arange(graph.height)
        edges = key[self.order].searchsorted(np.arange(2 * count + 1)).tolist()
        ranges = list(pairwise(edges))
        self._colours = [
            [r for r in part if r[1] > r[0]] for part in (ranges[:count], ranges[count:])
        ]
        starts, columns = _lower(graph, self.order, self.rank)
        lower = Graph(starts, columns, graph.height)
        self.half = Blocks.zeros(lower, block, block)
        self._arrays = self._swept = lower, self.half.values.ravel()

    def add_cells(self, slots: Array, dofs: Array, matrices: Array, part: int, parts: int) -> None:
        """Add symmetric matrices to one part of the rows; ``slots[dofs]`` are places in vectors."""
        _add_cells(*self._arrays, slots, dofs, matrices, self._size, part, parts)

    def add_with_transpose(self, matrix: Blocks, rows: Array) -> None:
        """Add M + Mᵀ, where M's nodes have these rows here."""
        _add_with_transpose(*self._arrays, matrix.graph, matrix.values.ravel(), rows, self._size)

    def finish(self) -> bool:
        """Make it ready for sweeps. False if a block of the diagonal is not positive definite.

        An unknown without any entry gets a one. `diagonal` keeps its zero.
        """
        self.diagonal = np.empty(self.half.graph.height * self.block)
        self.inverse = np.empty((self.half.graph.height, self.block, self.block))
        return bool(_invert(self.half.graph.starts, self.half.values, self.diagonal, self.inverse))

    def round_sweeps(self, precision: type) -> None:
        """Let sweeps read a copy in some precision. Their time goes to reading it."""
        self._swept = self.half.graph, self._arrays[1].astype(precision, copy=False)

    def _by_slabs(self, kernel: Callable[..., None], *arguments: Any, back: bool = False) -> None:
        for slabs in self._colours[:: -1 if back else 1]:
            in_parallel(lambda rows: kernel(*arguments, self._size, *rows), slabs)

    def times(self, x: Array) -> Array:
        """The product with a vector."""
        y = np.empty(len(x))
        self._by_slabs(_times, *self._arrays, x, y)
        return y

    def forward(self, b: Array) -> tuple[Array, Array]:
        """A sweep from zero, and its residual."""
        x, residual = np.empty(len(b)), np.empty(len(b))
        self._by_slabs(_forward, *self._swept, self.inverse.ravel(), b, x, residual)
        return x, residual

    def backward(self, b: Array, x: Array) -> None:
        """A sweep in the opposite order, which improves x in place."""
        self._by_slabs(_backward, *self._swept, self.inverse.ravel(), b.copy(), x, back=True)

    def dense(self) -> Array:
        """The whole matrix."""
        graph, size = self.half.graph, self.half.graph.height * self.block
        half = np.zeros((graph.height, self.block, graph.height, self.block))
        rows = np.arange(graph.height).repeat(np.diff(graph.starts))
        half[rows, :, graph.columns] = self.half.values
        return half.reshape(size, size) + half.reshape(size, size).T


def _slabs(graph: Graph, count: int) -> Array:
    """Each node's slab, of about so many. They are two or more levels of a breadth-first search."""
    if count < 4:
        return np.zeros(graph.height, np.int64)
    level = _levels(graph, 0)
    if level.max() < 4 * count:
        level = _levels(graph, int(level.argmax()))
    sizes = np.bincount(level // 2)
    slab = (sizes.cumsum() - sizes // 2) * count // (graph.height + 1)
    return np.unique(slab, return_inverse=True)[1][level // 2]


@compiled
def _levels(graph: Graph, start: int) -> Array:
    """The steps from one node. Further pieces are numbered on from there."""
    size = len(graph.starts) - 1
    level, queue = np.zeros(size, np.int32), np.empty(size + 1, np.uint32)
    head = tail = deepest = 0
    for k in range(size):
        seed = (start + k) % size
        if not level[seed]:
            level[seed], queue[tail] = deepest + 1, seed
            tail += 1
        while head < tail:
            node = queue[head]
            head, deepest = head + 1, level[node]
            for m in range(at(graph.starts[node]), at(graph.starts[node + 1])):
                other = graph.columns[m]
                if not level[other]:
                    level[other], queue[tail] = deepest + 1, other
                    tail += 1
    return level


@compiled
def _lower(graph: Graph, order: Array, rank: Array) -> tuple[Array, Array]:
    starts = np.zeros(len(order) + 1, np.int64)
    columns, end = np.empty((len(graph.columns) + len(order)) // 2 + 1, np.uint32), 0
    for row in range(len(order)):
        for k in range(at(graph.starts[order[row]]), at(graph.starts[order[row] + 1])):
            columns[at(end)] = column = rank[graph.columns[k]]
            end += column < row
        columns[end] = row
        starts[row + 1] = end = end + 1
    return starts, columns[:end]


@compiled
def _add_cells(
    graph: Graph,
    values: Array,
    slots: Array,
    dofs: Array,
    matrices: Array,
    size: tuple,
    part: int,
    parts: int,
) -> None:
    B, width = len(size), dofs.shape[1]
    place = np.empty(graph.width, np.uint32)
    # A cell's free unknowns, sorted by their slots, so that each pairs with those before it.
    own, local = np.empty(width, np.int64), np.empty(width, np.uint32)
    nodes, axes = np.empty(width, np.uint32), np.empty(width, np.uint32)
    for cell in range(len(dofs)):
        count = 0
        for a in range(width):
            slot = slots[dofs[cell, a]] if dofs[cell, a] >= 0 else -1
            if slot >= 0:
                k = count
                while k and own[at(k - 1)] > slot:
                    own[at(k)], local[at(k)] = own[at(k - 1)], local[at(k - 1)]
                    k -= 1
                own[at(k)], local[at(k)] = slot, a
                count += 1
        for k in range(count):
            nodes[k], axes[k] = own[k] // B, own[k] % B
        matrix, begin = matrices[cell], 0
        while begin < count:
            row, end = nodes[begin], begin + 1
            while end < count and nodes[end] == row:
                end += 1
            if (row >> 6) % parts == part:
                for m in range(at(graph.starts[row]), at(graph.starts[row + 1])):
                    place[graph.columns[m]] = m
                for k in range(at(begin), at(end)):
                    for l in range(at(end)):
                        target = (place[nodes[l]] * B + axes[k]) * B + axes[l]
                        share = 1.0 if l < at(begin) else 0.5
                        values[at(target)] += share * matrix[local[k], local[l]]
            begin = end


@compiled
def _add_with_transpose(
    graph: Graph, values: Array, other: Graph, blocks: Array, rows: Array, size: tuple
) -> None:
    B, place = len(size), np.empty(graph.width, np.uint32)
    for node, row in enumerate(rows):
        for m in range(at(graph.starts[row]), at(graph.starts[row + 1])):
            place[graph.columns[m]] = m
        for k in range(other.starts[node], other.starts[node + 1]):
            column = rows[other.columns[at(k)]]
            if column <= row:
                for i in range(B * B):
                    values[at(place[column] * B * B + i)] += blocks[at(k * B * B + i)]
                continue
            slot = graph.starts[column]
            while graph.columns[at(slot)] != row:
                slot += 1
            for i in range(B):
                for j in range(B):
                    values[at((slot * B + i) * B + j)] += blocks[at((k * B + j) * B + i)]


@compiled
def _invert(starts: Array, values: Array, diagonal: Array, inverse: Array) -> bool:
    B = values.shape[1]
    for row in range(len(inverse)):
        half, A = values[starts[row + 1] - 1], inverse[row]
        for i in range(B):
            diagonal[row * B + i] = 2 * half[i, i]
            if half[i, i] == 0:
                half[i, i] = 0.5
            for j in range(B):
                A[i, j] = half[i, j] + half[j, i]
        for k in range(B):
            if not 0 < A[k, k] < np.inf:
                return False
            pivot, A[k, k] = 1 / A[k, k], 1
            for j in range(B):
                A[k, j] *= pivot
            for i in range(B):
                if i != k:
                    factor, A[i, k] = A[i, k], 0
                    for j in range(B):
                        A[i, j] -= factor * A[k, j]
    return True


@inlined
def _gather(
    graph: Graph, a: Array, B: int, blocks: range, x: Array, sign: float, total: Array
) -> None:
    """Add the product of some blocks of a row with x."""
    for k in blocks:
        column = graph.columns[at(k)] * B
        for i in range(B):
            term = 0.0
            for j in range(B):
                term += a[at((k * B + i) * B + j)] * x[at(column + j)]
            total[i] += sign * term


@inlined
def _scatter(
    graph: Graph, a: Array, B: int, blocks: range, own: Array, sign: float, y: Array
) -> None:
    """Add to y the transposes of some blocks of a row, times that row's own part of a vector."""
    for k in blocks:
        column = graph.columns[at(k)] * B
        for j in range(B):
            term = 0.0
            for i in range(B):
                term += a[at((k * B + i) * B + j)] * own[i]
            y[at(column + j)] += sign * term


@inlined
def _relax(
    graph: Graph,
    a: Array,
    inverse: Array,
    b: Array,
    x: Array,
    y: Array,
    B: int,
    row: int,
    blocks: range,
) -> None:
    """Solve one row for b less its lower part, and take its effect on the rows before from y."""
    total, own = scratch(6), scratch(6)
    for i in range(B):
        total[i] = b[at(row * B + i)]
    _gather(graph, a, B, blocks, x, -1.0, total)
    for i in range(B):
        own[i] = 0
        for j in range(B):
            own[i] += inverse[at((row * B + i) * B + j)] * total[j]
        x[at(row * B + i)] = own[i]
    _scatter(graph, a, B, blocks, own, -1.0, y)


@compiled
def _forward(
    graph: Graph,
    a: Array,
    inverse: Array,
    b: Array,
    x: Array,
    residual: Array,
    size: tuple,
    first: int,
    last: int,
) -> None:
    for k in range(at(first * len(size)), at(last * len(size))):
        residual[k] = 0
    for row in range(first, last):
        blocks = range(graph.starts[at(row)], graph.starts[at(row + 1)] - 1)
        _relax(graph, a, inverse, b, x, residual, len(size), row, blocks)


@compiled
def _backward(
    graph: Graph, a: Array, inverse: Array, b: Array, x: Array, size: tuple, first: int, last: int
) -> None:
    for row in range(last - 1, first - 1, -1):
        # Memory is read twice as fast if it is read in one direction.
        blocks = range(graph.starts[at(row + 1)] - 2, graph.starts[at(row)] - 1, -1)
        _relax(graph, a, inverse, b, x, b, len(size), row, blocks)


@compiled
def _times(graph: Graph, a: Array, x: Array, y: Array, size: tuple, first: int, last: int) -> None:
    B, total, own = len(size), scratch(6), scratch(6)
    for row in range(first, last):
        blocks = range(graph.starts[at(row)], graph.starts[at(row + 1)])
        for i in range(B):
            total[i], own[i] = 0, x[at(row * B + i)]
        _gather(graph, a, B, blocks, x, 1.0, total)
        for i in range(B):
            y[at(row * B + i)] = total[i]
        _scatter(graph, a, B, blocks, own, 1.0, y)
