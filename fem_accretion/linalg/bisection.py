"""Cutting sets of cells in two, across few nodes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array

_SMALLEST_SHARE = 0.3


class Parts:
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
