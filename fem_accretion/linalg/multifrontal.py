"""Multifrontal Cholesky factorisation that redoes only the fronts above changed cells."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtrsv

from ..arrays import Array
from .cells import CellMatrices
from .dissection import Dissection
from .fronts import Front
from .tree import Tree

_BATCH_ENTRIES = 2**19
# A tree is poor when its work has grown this much faster than the square of the unknowns,
# which is the rate for a bulky body.
_POOR = 2.0
# Skins make a whole factorisation dearer, so they pay only while few updates need one.
_RARELY = 0.35
# Schur complements take up to four times the memory of the factor. Above this size they are
# kept only once updates have shown that they leave part of the body unchanged.
_FREELY_KEPT_BYTES = 2**27
_MOSTLY = 0.7
# Above that size they are also dropped below a front that this many updates have left alone.
_DORMANT = 7
_DISCARDED = np.empty((0, 0))

# The fingerprint of a front's cells, its count of pivots and the ids of its rows.
_Identity = tuple[int, int, bytes]


class Multifrontal:
    """A factor in two steps: `analyse` gives the tree and its costs, and `factor` the numbers."""

    tree: Tree

    def __init__(self) -> None:
        self._dissection = Dissection()
        self._names = np.empty(0, np.uint64)
        self._fronts: dict[_Identity, Front] = {}
        self._ages: dict[tuple[int, bytes], int] = {}
        self._sweep: list[tuple[int, int, Array, Array, Array]] = []
        self._relative_work = 0.0
        self._share_from_scratch = _MOSTLY  # a running mean over the updates
        self._recut = self._kept_updates = False

    def analyse(self, groups: Sequence[CellMatrices], unknowns: Array) -> None:
        """Bring the tree up to date, without asking for any matrix."""
        self._groups, self._unknowns = groups, unknowns
        # Cells are named by their unknowns, so that the tree outlives a change of keys.
        names = np.concatenate([_fingerprint(group.dofs) for group in groups])
        sizes = [len(group.keys) for group in groups]
        if np.array_equal(names, self._names) and sizes == [len(h) for h in self.tree.homes]:
            return
        tree = self._grow_tree(names)
        squared = len(unknowns) ** 2
        if not self._dissection.is_new and tree.flops > _POOR * self._relative_work * squared:
            self._dissection.forget()
            tree = self._grow_tree(names)
        self._recut = self._dissection.is_new
        if self._recut:
            self._relative_work = tree.flops / squared
        self.tree, self._names = tree, names

    def _grow_tree(self, names: Array) -> Tree:
        faces = (0.0, 0.0)
        if self._kept_updates and self._share_from_scratch < _RARELY:
            # The face under a skin is one dense front: it must be cheap beside the whole body,
            # and as wide as the body's own cuts, or it is a patch and not a layer.
            faces = (np.diff(self.tree.starts).max() / 2, (self.tree.flops / 2) ** (1 / 3))
        leaves = self._dissection.leaves(self._groups, self._unknowns, names, faces)
        return Tree(self._groups, self._unknowns, leaves)

    def release(self) -> None:
        """Free the factor, and keep the tree."""
        self._fronts, self._sweep, self._kept_updates = {}, [], False

    def factor(self, spare_bytes: float) -> bool:
        """Factor the matrix last analysed. False if it is not positive definite.

        The next call can reuse part of the work only if the Schur complements are kept, which
        they are not if they exceed `spare_bytes`.
        """
        tree = self.tree
        identities = self._identities()
        fronts = self._reusable(identities)
        if self._share_from_scratch >= _MOSTLY:
            spare_bytes = min(spare_bytes, _FREELY_KEPT_BYTES)
        keep = self._worth_keeping(identities)
        self._kept_updates = tree.update_bytes @ keep <= spare_bytes
        keep &= self._kept_updates
        self._fronts, self._sweep = {identities[f]: front for f, front in fronts.items()}, []
        for f, front in fronts.items():
            if not keep[f] and tree.parents[f] in fronts:
                front.update = _DISCARDED
        stale = [f for f in range(len(identities)) if f not in fronts]
        leaves = self._leaf_matrices(np.array([f for f in stale if not tree.children[f]], int))
        starts, offsets = tree.starts.tolist(), tree.offsets.tolist()
        rows = [tree.rows[a:b] for a, b in pairwise(offsets)]
        pivots = [b - a for a, b in pairwise(starts)]
        for f in stale:
            if tree.children[f]:
                front = Front.zeros(len(rows[f]), pivots[f])
                for child in tree.children[f]:
                    places = rows[f].searchsorted(rows[child][pivots[child] :])
                    front.add(fronts[child].update, places)
                    if not keep[child]:
                        fronts[child].update = _DISCARDED
            else:
                front = Front.of(next(leaves), pivots[f])
            if not front.eliminate():
                return False
            fronts[f] = self._fronts[identities[f]] = front
        self._sweep = [
            (starts[f], starts[f + 1], fronts[f].panel[:k].T, fronts[f].panel[k:], rows[f][k:])
            for f, k in enumerate(pivots)
            if k
        ]
        return True

    def solve(self, b: Array) -> Array:
        """The solution for the right-hand side `b`."""
        y = np.asarray(b, float)[self.tree.order]
        # The arguments of dtrsv after the vector, by position because keywords double its
        # overhead: stride, offset, lower, transposed, unit diagonal, in place.
        for start, stop, factor, below, passed in self._sweep:
            dtrsv(factor, y, 1, start, 0, 1, 0, 1)
            y[passed] -= below.dot(y[start:stop])
        for start, stop, factor, below, passed in reversed(self._sweep):
            pivots = y[start:stop]
            pivots -= y[passed].dot(below)
            dtrsv(factor, y, 1, start, 0, 0, 0, 1)
        x = np.empty_like(y)
        x[self.tree.order] = y
        return x

    def _identities(self) -> list[_Identity]:
        """All that each front's numbers depend on, apart from its children."""
        tree = self.tree
        keys = np.concatenate([group.keys for group in self._groups]).astype(np.uint64)
        cells = np.zeros(len(tree.labels), np.uint64)
        np.add.at(cells, np.concatenate(tree.homes), _scramble(self._names + _scramble(keys)))
        sums = cells.tolist()
        for f, children in enumerate(tree.children):
            for child in children:
                sums[f] += sums[child]
        ids = self._unknowns[tree.order][tree.rows]
        rows = [ids[a:b].tobytes() for a, b in pairwise(tree.offsets.tolist())]
        pivots = np.diff(tree.starts).tolist()
        return list(zip(sums, pivots, rows, strict=True))

    def _reusable(self, identities: list[_Identity]) -> dict[int, Front]:
        """The fronts of the last factorisation that need not be made again."""
        children = self.tree.children
        fronts: dict[int, Front] = {}
        for f, identity in enumerate(identities):
            if identity in self._fronts and all(child in fronts for child in children[f]):
                fronts[f] = self._fronts[identity]
        if len(self._fronts) > 1 and not self._recut:
            self._share_from_scratch += 0.2 * ((not fronts) - self._share_from_scratch)
        self._recut = False
        for f in reversed(range(len(identities))):
            if f not in fronts:
                for child in children[f]:
                    if child in fronts and fronts[child].update is _DISCARDED:
                        del fronts[child]
        return fronts

    def _worth_keeping(self, identities: list[_Identity]) -> Array:
        """Whether each front's parent may soon be made again, and need its Schur complement."""
        same = [identity in self._fronts for identity in identities]
        # When all matrices are new, that tells nothing about where the body changes.
        afresh = not any(same)
        ages = [
            self._ages.get(identity[1:], 0) + 1 if unchanged or afresh else 0
            for identity, unchanged in zip(identities, same, strict=True)
        ]
        self._ages = {identity[1:]: age for identity, age in zip(identities, ages, strict=True)}
        if self.tree.update_bytes.sum() <= _FREELY_KEPT_BYTES:
            return np.ones(len(ages), bool)
        return np.array(ages)[self.tree.parents] < _DORMANT

    def _leaf_matrices(self, leaves: Array) -> Iterator[Array]:
        """The sum of the cell matrices of each of the rising `leaves`, fetched in batches."""
        tree = self.tree
        entries = np.zeros(len(tree.labels), np.int64)
        for homes, ranks in zip(tree.homes, tree.ranks, strict=True):
            entries += np.bincount(homes, minlength=len(entries)) * ranks.shape[1] ** 2
        batch = np.full(len(entries), -1)
        batch[leaves] = entries[leaves].cumsum() // _BATCH_ENTRIES
        sizes = np.diff(tree.offsets) + 1  # the last row and column collect what is held
        for number in np.unique(batch[leaves]):
            fronts = np.flatnonzero(batch == number)
            parts = []
            for group, homes, ranks in zip(self._groups, tree.homes, tree.ranks, strict=True):
                cells = np.flatnonzero(batch[homes] == number)
                if len(cells):
                    cells = cells[homes[cells].argsort(kind="stable")]
                    home = homes[cells]
                    places = tree.places(home[:, None], ranks[cells])
                    edges = [*home.searchsorted(fronts).tolist(), len(cells)]
                    parts.append((edges, places, group.matrices(cells)))
            for index, size in enumerate(sizes[fronts].tolist()):
                total = np.zeros(size * size)
                for edges, places, matrices in parts:
                    own = slice(edges[index], edges[index + 1])
                    targets = (places[own] * size)[:, :, None] + places[own, None]
                    np.add.at(total, targets.ravel(), matrices[own].ravel())
                yield total.reshape(size, size)[:-1, :-1]


def _scramble(values: Array) -> Array:
    """A one-to-one map of 64-bit integers that leaves no pattern: the SplitMix64 finaliser."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ values >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return values ^ values >> np.uint64(31)


def _fingerprint(dofs: Array) -> Array:
    """64 bits for each row; two different rows agree about once in 2⁶⁴ pairs."""
    weights = _scramble(np.arange(dofs.shape[1], dtype=np.uint64)) | np.uint64(1)
    return _scramble(dofs.astype(np.uint64)) @ weights
