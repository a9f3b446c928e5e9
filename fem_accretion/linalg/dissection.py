"""Nested dissection of cells, kept from one update to the next.

The binary tree is stored as one integer label per cell, that of its leaf. Labels number the
nodes of a full tree from left to right: a node whose lowest set bit is ``s`` has the children
``label ± s/2``. Cells can therefore come and go without any links to repair.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array
from .bisection import Parts
from .incidence import Incidence

ROOT = 2**50  # labels stay exact as floats

# Smaller leaves cost more in Python than they save in arithmetic.
_LEAF_UNKNOWNS = 160
# A tree is cut afresh once this share of its cells has come or gone. The cuts that it has
# outgrown cost little until then, and the rebuilding amounts to a few times the last one.
_TURNOVER = 0.3
_ATTACH_ROUNDS = 8
# In planes of nodes. A thicker skin costs more at each layer; a thinner one adds more cuts.
_SKIN_THICKNESS = 5
# Each skin uses one bit of every label, and some must be left for splitting leaves.
_LEAST_SPAN = 2**10


def span(labels: Array) -> Array:
    """Half the width of the range of labels below each node."""
    return labels & -labels


def common_ancestor(low: Array, high: Array) -> Array:
    """The lowest node above both leaves, for ``low <= high``."""
    bit = np.maximum(np.frexp(low ^ high)[1] - 1, 0)
    return high >> bit << bit


class Dissection:
    """Gives each cell a leaf. A cell that it has seen before keeps its leaf if it can.

    A new cell joins the leaf of a neighbour, so a whole new layer touches every cut that reaches
    the growing face, and these are the largest. Where it pays, a layer instead starts a *skin*:
    the old tree becomes one child of a new root, and the next few layers go to the other. The
    body beneath is then left alone.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Make the next call cut a new tree."""
        self._names = np.empty(0, np.uint64)
        self._leaves = np.empty(0, np.int64)
        self._allowance = 0.0
        self.is_new = True

    def leaves(self, cells: Incidence, skin_faces: tuple[float, float]) -> Array:
        """The leaf of each cell. Cells are recognised by their names.

        A layer goes to a skin if the count of unknowns under it lies between `skin_faces`.
        """
        names, unknowns, nodes = cells.names, cells.unknowns, cells.nodes.matrix()
        leaves, order = np.zeros(len(names), np.int64), names.argsort()
        if len(self._names):
            found = np.minimum(self._names.searchsorted(names[order]), len(self._names) - 1)
            leaves[order] = np.where(self._names[found] == names[order], self._leaves[found], 0)
        kept = int(np.count_nonzero(leaves))
        in_skin = self._grow_skin(nodes, leaves, len(unknowns), skin_faces) if kept else 0
        self._allowance -= len(names) - kept + max(len(self._names) - kept, 0)
        self._allowance += (1 + _TURNOVER) * in_skin
        self.is_new = self._allowance < 0 or not _attach(nodes, leaves)
        if self.is_new:
            leaves[:] = ROOT
            self._allowance, self._skin_room = _TURNOVER * len(names), 0.0
            self._leaf_cells = max(2, _LEAF_UNKNOWNS * len(names) // len(unknowns))
        _split(nodes, np.vstack([g.centres for g in cells.groups]), leaves, self._leaf_cells)
        self._names, self._leaves = names[order], leaves[order]
        return leaves

    def _grow_skin(
        self, nodes: sparse.csr_array, leaves: Array, unknowns: int, faces: tuple[float, float]
    ) -> int:
        """Start a skin if one is due. Returns the count of new cells that a skin takes."""
        old = nodes.T @ (leaves > 0) > 0
        # Cells that are new only in what is held bring no nodes, and stay where they are.
        born = nodes @ ~old > 0
        face = np.count_nonzero(old & (nodes.T @ born > 0))
        if not face or not faces[0] <= face * unknowns / len(old) <= faces[1]:
            return 0
        if self._skin_room <= 0:
            if span(leaves[leaves > 0]).min() < _LEAST_SPAN:
                return 0
            leaves >>= 1
            leaves[born] = ROOT + ROOT // 2
            self._skin_room = float(_SKIN_THICKNESS * face)
        self._skin_room -= int(np.count_nonzero(~old))
        return int(born.sum())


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
        parts = Parts(nodes[cells], centres[cells], sizes[large])
        right = parts.bisect(straighten=sizes.max() > 3 * leaf_cells)
        leaves[cells] += np.where(right, 1, -1) * (span(leaves[cells]) >> 1)
