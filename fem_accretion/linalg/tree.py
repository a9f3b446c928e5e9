"""The elimination tree: which unknowns each front eliminates, and which it passes up."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .cells import CellMatrices, distinct, positions
from .dissection import ROOT, common_ancestor, span


class Tree:
    """Fronts over the leaves of a dissection, numbered children first.

    An unknown is eliminated in the lowest front that covers all its cells. Its *rank* is its
    place in the order of elimination; a held unknown has the rank ``size``.

    Attributes
    ----------
    order
        The positions of the unknowns, by rank.
    children
        For each front, its two children, or none.
    starts
        Front ``f`` eliminates the ranks from ``starts[f]`` up to ``starts[f + 1]``.
    rows, offsets
        ``rows[offsets[f]:offsets[f + 1]]`` are the rising ranks of front ``f``, pivots first.
    ranks, homes
        For each group, the ranks of its cells' unknowns, and the front of each cell.
    flops, factor_bytes, update_bytes, working_bytes
        The work of factoring everything; the memory of the factor, of each front's Schur
        complement, and of those in use at one time.
    """

    def __init__(self, groups: Sequence[CellMatrices], unknowns: Array, leaves: Array) -> None:
        self.size = size = len(unknowns)
        tips = distinct(leaves)
        labels = np.empty(2 * len(tips) - 1, np.int64)
        labels[::2], labels[1::2] = tips, common_ancestor(tips[:-1], tips[1:])
        upward = np.lexsort((span(labels), labels + span(labels)))
        front = upward.argsort()
        self.labels = labels[upward]
        self._link(upward % 2 == 0)

        local = [positions(group.dofs, unknowns) for group in groups]
        by_group = np.split(leaves, np.cumsum([len(each) for each in local[:-1]], dtype=int))
        low, high = np.full(size + 1, 2 * ROOT), np.zeros(size + 1, np.int64)
        for each, leaf in zip(local, by_group, strict=True):
            repeated = leaf.repeat(each.shape[1])
            np.minimum.at(low, each.ravel(), repeated)
            np.maximum.at(high, each.ravel(), repeated)
        owner = front[labels.searchsorted(common_ancestor(low[:size], high[:size]))]
        # Sorting a separator by leaf keeps the share of each subtree in a few unbroken runs.
        self.order = np.lexsort((low[:size], owner))
        self.starts = owner[self.order].searchsorted(np.arange(len(labels) + 1))
        rank = np.full(size + 1, size)
        rank[self.order] = np.arange(size)
        self.ranks = [rank[each] for each in local]
        self.homes = [front[labels.searchsorted(leaf)] for leaf in by_group]
        self._find_rows()
        self._estimate()

    def _link(self, is_leaf: Array) -> None:
        self.children: list[tuple[int, ...]] = []
        self.parents = np.full(len(is_leaf), -1)
        waiting: list[int] = []
        for front, leaf in enumerate(is_leaf.tolist()):
            self.children.append(() if leaf else (waiting.pop(), waiting.pop()))
            for child in self.children[-1]:
                self.parents[child] = front
            waiting.append(front)

    def _find_rows(self) -> None:
        """Pass each leaf's unknowns upward until they are eliminated."""
        pairs = [_pair(h[:, None], r) for h, r in zip(self.homes, self.ranks, strict=True)]
        rising = distinct(np.concatenate(pairs, axis=None))
        rising = rising[rising & _RANK_MASK < self.size]
        found = [rising]
        while len(rising):
            front, rank = rising >> _RANK_BITS, rising & _RANK_MASK
            passed = rank >= self.starts[front + 1]
            rising = distinct(_pair(self.parents[front[passed]], rank[passed]))
            found.append(rising)
        self._pairs = distinct(np.concatenate(found))
        self.rows = self._pairs & _RANK_MASK
        self.offsets = self._pairs.searchsorted(_pair(np.arange(len(self.starts)), 0))

    def _estimate(self) -> None:
        pivots = np.diff(self.starts).astype(float)
        passed = np.diff(self.offsets) - pivots
        self.flops = float((pivots**3 / 3 + pivots * passed * (pivots + passed)).sum())
        self.factor_bytes = 8 * float(pivots @ (pivots + passed))
        self.update_bytes = 8 * passed**2
        self.working_bytes = 8 * 3 * float(passed.max()) ** 2

    def places(self, fronts: Array, ranks: Array) -> Array:
        """The rows of `ranks` within `fronts`; a held unknown comes after the last row."""
        return self._pairs.searchsorted(_pair(fronts, ranks)) - self.offsets[fronts]


_RANK_BITS = 32
_RANK_MASK = 2**_RANK_BITS - 1


def _pair(front: Array, rank: Array | int) -> Array:
    """One integer that sorts by front, and then by rank."""
    return front << _RANK_BITS | rank
