"""Nested dissection of cells, kept from one update to the next.

The binary tree is stored as one integer label per cell, that of its leaf. Labels number the
nodes of a full tree from left to right: a node whose lowest set bit is ``s`` has the children
``label ± s/2``. Cells can therefore come and go without any links to repair.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...arrays import Array
from .cells import SHARED, CellMatrices, distinct

ROOT = 2**50  # labels stay exact as floats

# Smaller leaves cost more in Python than they save in arithmetic.
_LEAF_UNKNOWNS = 160
_SMALLEST_SHARE = 0.3
# A tree is cut afresh once this share of its cells has come or gone. The cuts that it has
# outgrown cost little until then, and the rebuilding amounts to a few times the last one.
_TURNOVER = 0.5
_ATTACH_ROUNDS = 8


def span(labels: Array) -> Array:
    """Half the width of the range of labels below each node."""
    return labels & -labels


def common_ancestor(low: Array, high: Array) -> Array:
    """The lowest node above both leaves, for ``low <= high``."""
    bit = np.maximum(np.frexp(low ^ high)[1] - 1, 0)
    return high >> bit << bit


class Dissection:
    """Gives each cell a leaf. A cell that it has seen before keeps its leaf if it can."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Make the next call cut a new tree."""
        self._names = np.empty(0, np.uint64)
        self._leaves = np.empty(0, np.int64)
        self._allowance = 0.0
        self.is_new = True

    def leaves(self, groups: Sequence[CellMatrices], unknowns: Array, names: Array) -> Array:
        """The leaf of each cell, over all groups. Cells are recognised by their `names`."""
        leaves = np.zeros(len(names), np.int64)
        if len(self._names):
            found = np.minimum(self._names.searchsorted(names), len(self._names) - 1)
            leaves = np.where(self._names[found] == names, self._leaves[found], 0)
        kept = np.count_nonzero(leaves)
        self._allowance -= len(names) - kept + max(len(self._names) - kept, 0)
        nodes = _cell_nodes(groups, unknowns)
        self.is_new = self._allowance < 0 or not _attach(nodes, leaves)
        if self.is_new:
            leaves[:] = ROOT
            self._allowance = _TURNOVER * len(names)
            self._leaf_cells = max(2, _LEAF_UNKNOWNS * len(names) // len(unknowns))
        _split(nodes, np.vstack([g.centres for g in groups]), leaves, self._leaf_cells)
        order = names.argsort()
        self._names, self._leaves = names[order], leaves[order]
        return leaves


def _cell_nodes(groups: Sequence[CellMatrices], unknowns: Array) -> sparse.csr_array:
    """Which nodes each cell has. Nodes are fewer than unknowns, and make the same cuts."""
    known = distinct((unknowns[unknowns != SHARED] - 1) >> 2)
    columns, counts = [], []
    for group in groups:
        nodes = np.sort((group.dofs - 1) >> 2, axis=1)
        first = nodes >= 0
        first[:, 1:] &= nodes[:, 1:] != nodes[:, :-1]
        columns.append(known.searchsorted(nodes[first]))
        counts.append(first.sum(axis=1))
    starts = np.concatenate([[0], *counts]).cumsum()
    entries = (np.ones(starts[-1], np.int32), np.concatenate(columns), starts)
    return sparse.csr_array(entries, shape=(len(starts) - 1, len(known)))


def _attach(nodes: sparse.csr_array, leaves: Array) -> bool:
    """Put each cell without a leaf in that of its closest neighbour; False if some are left."""
    # A cell whose nodes are all held has no neighbour, and fits anywhere.
    leaves[(leaves == 0) & (np.diff(nodes.indptr) == 0)] = leaves.max()
    for _ in range(_ATTACH_ROUNDS):
        new = np.flatnonzero(leaves == 0)
        if not len(new):
            break
        shared = (nodes @ nodes[new].T).tocoo()
        placed = np.flatnonzero(leaves[shared.row])
        # Of several writes to one cell the last stands: that of the most nodes in common.
        placed = placed[shared.data[placed].argsort(kind="stable")]
        leaves[new[shared.col[placed]]] = leaves[shared.row[placed]]
    return bool(leaves.all())


def _split(nodes: sparse.csr_array, centres: Array, leaves: Array, leaf_cells: int) -> None:
    """Halve the leaves, all of one level at a time, until none has too many cells."""
    cells = np.arange(len(leaves))
    while True:
        cells = cells[leaves[cells].argsort(kind="stable")]
        labels, sizes = np.unique(leaves[cells], return_counts=True)
        large = (sizes > leaf_cells) & (span(labels) > 1)
        if not large.any():
            return
        cells = cells[large.repeat(sizes)]
        parts = _Parts(nodes[cells], centres[cells], sizes[large])
        right = parts.bisect(straighten=sizes.max() > 3 * leaf_cells)
        leaves[cells] += np.where(right, 1, -1) * (span(leaves[cells]) >> 1)


class _Parts:
    """Sets of cells, stored one after another, that are each to be cut in two."""

    def __init__(self, nodes: sparse.csr_array, centres: Array, sizes: Array) -> None:
        self._starts = sizes.cumsum() - sizes
        self._part = part = np.arange(len(sizes)).repeat(sizes)
        self._centres = centres - (np.add.reduceat(centres, self._starts) / sizes[:, None])[part]
        # A node on an earlier cut gets one copy in each part, which makes the parts independent.
        by_node = nodes.tocsc()
        self._members = by_node.indices.astype(np.intp)
        first = np.diff(part[self._members], prepend=-1) != 0
        first[by_node.indptr[:-1][np.diff(by_node.indptr) > 0]] = True
        self._copy = first.cumsum() - 1
        self._first = np.flatnonzero(first)
        # A cut at a place puts the cells before that place on the left.
        left = np.arange(len(part)) - self._starts[part]
        share = left / sizes[part]
        balanced = np.minimum(share, 1 - share) >= _SMALLEST_SHARE
        self._imbalance = np.where(balanced, 1 / np.maximum(share * (1 - share), 1e-9), np.inf)

    def bisect(self, straighten: bool) -> Array:
        """Whether each cell lies on the right of the best cut found for its part."""
        cost = np.full(len(self._starts), np.inf)
        right = np.zeros(len(self._part), bool)

        def consider(coordinate: Array) -> None:
            new_cost, new_right = self._best_cut(coordinate)
            np.copyto(right, new_right, where=(new_cost < cost)[self._part])
            np.minimum(cost, new_cost, out=cost)

        for coordinate in self._planes():
            consider(coordinate)
        if straighten:
            for coordinate in self._sheets(right.copy()):
                consider(coordinate)
        return right

    def _best_cut(self, coordinate: Array) -> tuple[Array, Array]:
        """The cost and the sides of the best of all cuts across a coordinate, in each part."""
        count = len(self._part)
        reach = 4 * np.abs(coordinate).max() or 1.0
        place = np.empty(count, np.intp)
        place[(self._part + coordinate / reach).argsort(kind="stable")] = np.arange(count)
        places = place[self._members]
        low, high = places[self._first], places[self._first]
        np.minimum.at(low, self._copy, places)
        np.maximum.at(high, self._copy, places)
        change = np.bincount(low + 1, minlength=count + 1)
        change -= np.bincount(high + 1, minlength=count + 1)
        cost = (change[:count].cumsum() + 1) * self._imbalance
        least = np.minimum.reduceat(cost, self._starts)
        best = np.flatnonzero(cost == least[self._part])
        return least, place >= best[best.searchsorted(self._starts)][self._part]

    def _planes(self) -> Iterator[Array]:
        """Coordinates along the axes of space, and along each part's principal axes."""
        x = self._centres
        yield from x.T
        if x.shape[1] > 1:
            axes = np.linalg.eigh(np.add.reduceat(x[:, :, None] * x[:, None], self._starts))[1]
            yield from np.einsum("ci,cij->jc", x, axes[self._part])

    def _sheets(self, right: Array) -> Iterator[Array]:
        """Cuts that follow the mesh, near a cut that may run across it in steps.

        In a structured mesh, however bent, the cells that are fewer faces away from one cell
        than from its neighbour are those on one side of the sheet of faces between the two.
        """
        graph = self._faces.tocoo()
        crossing = np.flatnonzero(right[graph.col] & ~right[graph.row])
        counts = np.bincount(self._part[graph.row[crossing]], minlength=len(self._starts))
        if not len(crossing):
            return
        for share in (0.2, 0.5, 0.8):
            chosen = counts.cumsum() - counts + (share * counts).astype(np.intp)
            pairs = crossing[chosen[counts > 0]]
            seeds = np.concatenate([graph.row[pairs], graph.col[pairs]])
            steps, _, seed = dijkstra(
                self._faces, indices=seeds, min_only=True, return_predecessors=True
            )
            reached = seed >= 0
            side = np.where(right[np.where(reached, seed, np.arange(len(seed)))], 1.0, -1.0)
            yield side * np.where(reached, steps + 1, len(seed))

    @cached_property
    def _faces(self) -> sparse.csr_array:
        """Joins each cell to those of its part with which it has the most nodes in common."""
        count, entries = len(self._part), len(self._members)
        starts = np.append(self._first, entries).astype(np.int32)
        cells = sparse.csr_array(
            (np.ones(entries, np.int32), self._members.astype(np.int32), starts),
            shape=(len(self._first), count),
        )
        shared = (cells.T.tocsr() @ cells).tocoo()
        common = np.where(shared.row == shared.col, 0, shared.data)
        most = np.ones(count, common.dtype)
        np.maximum.at(most, shared.row, common)
        face = common >= np.minimum(most[shared.row], most[shared.col])
        edges = (shared.row[face], shared.col[face])
        return sparse.csr_array((np.ones(len(edges[0])), edges), shape=(count, count))
