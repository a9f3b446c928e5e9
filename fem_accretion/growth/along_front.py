"""Values at scattered points of a front, for any place near it."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, unit

#: By dimension, the points of a front that a fit takes in: those of about two facets.
_NEIGHBOURS = {1: 1, 2: 6, 3: 20}
#: Points whose normals meet at less than this cosine are on different faces.
_SAME_FACE = 0.5


class AlongFront:
    """Values on a front, carried along its normals: a local linear fit over the tangent plane.

    It takes no sign that none of the points nearby has.
    """

    def __init__(self, x: Array, area: Array, values: Array) -> None:
        self.x, self.normals, self.values = x.T, unit(area).T, values
        self.areas, self.tree = np.linalg.norm(area, axis=0), cKDTree(x.T)

    def __call__(self, x: Array, t: float = 0.0) -> Array:
        near = self.tree.query(x.T, list(range(1, 1 + min(_NEIGHBOURS[len(x)], len(self.x)))))[1]
        normal, ways = self.normals[near[:, :1]], self.x[near] - x.T[:, None]
        ways -= (ways * normal).sum(axis=2, keepdims=True) * normal
        distances = np.linalg.norm(ways, axis=2)
        width = np.maximum(distances.max(axis=1, keepdims=True), 1e-300)
        # The farthest point has next to no weight, so the fit does not jump as it is replaced.
        weights = self.areas[near] * (1.001 - (distances / width) ** 2) ** 2
        weights *= (self.normals[near] * normal).sum(axis=2) > _SAME_FACE
        terms = np.concatenate([np.ones((*near.shape, 1)), ways / width[..., None]], axis=2)
        weighted = terms.swapaxes(1, 2) * (weights / weights.sum(axis=1, keepdims=True))[:, None]
        gram = weighted @ terms + np.diag([0, *[1e-6] * len(x)])
        values = self.values[near]
        fitted = np.linalg.solve(gram, weighted @ values[..., None])[:, 0, 0]
        return np.where((values * fitted[:, None] > 0).any(axis=1), fitted, 0.0)
