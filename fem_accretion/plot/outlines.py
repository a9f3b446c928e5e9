"""Which rims of a skin to draw: the edges of the body, and the borders between layers."""

import itertools

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, clusters
from .skin import Skin

#: A 3D surface has an edge where it turns by more than this.
_CREASE = np.cos(np.radians(40))
#: Borders lie on average at least this share of the picture apart.
_SPACING = 1 / 75


class Outlines:
    """The rims of a skin, paired with those that lie in the same place."""

    def __init__(self, skin: Skin) -> None:
        self.skin, count = skin, len(skin.owners)
        self.edges, self._pairs = np.zeros(0, dtype=int), np.zeros((2, 0), dtype=int)
        if not count:
            return
        middles = skin.x[:, skin.rims].mean(axis=1).T
        near = 1e-8 * np.ptp(skin.x, axis=1).max() + 1e-14 * np.abs(middles).max()
        twins = cKDTree(middles).query_pairs(near, output_type="ndarray").T
        place = clusters(count, [twins])
        order, sizes = np.argsort(place, kind="stable"), np.bincount(place)
        last = np.cumsum(sizes) - 1
        self._pairs = order[np.array([last - sizes + 1, last])[:, sizes > 1]]
        if len(skin.x) == 2:
            self.edges = order[last[sizes % 2 == 1]]
        else:
            a, b = skin.normals[:, skin.owners[self._pairs]].swapaxes(0, 1)
            lengths = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
            self.edges = self._pairs[:, (a * b).sum(axis=0) < _CREASE * lengths].ravel()

    def borders(self, stride: int) -> Array:
        """The rims on the initial body and on every ``stride``-th layer."""
        below, above = -(-self.skin.layers[self.skin.owners[self._pairs]] // stride)
        return self._pairs[0, below != above]

    def stride(self, extent: float) -> int:
        """The least of 1, 2, 5, 10, … at which borders do not hide the colours between them."""
        skin = self.skin
        area = np.linalg.norm(skin.normals[:, skin.layers > 0], axis=0).sum()
        strides = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        return next(
            stride
            for stride in strides
            if stride >= skin.layers.max(initial=0)
            or self._length(self.borders(stride)) * _SPACING * extent <= area
        )

    def _length(self, rims: Array) -> float:
        return float(np.linalg.norm(np.diff(self.segments(rims), axis=1), axis=2).sum())

    def segments(self, rims: Array) -> Array:
        """Their ends, ``(n, 2, dim)``."""
        return self.skin.x[:, self.skin.rims[:, rims]].T
