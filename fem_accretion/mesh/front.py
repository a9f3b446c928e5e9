"""The geometry of a growth front: its normals, and where its nodes go when it advances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, clusters, unit
from .shapes import Shape, area_vector

#: The cosine of the greatest angle between a node's path and the normal.
_LEAN = 0.5
#: A node whose facets' normals have a mean shorter than this sits on a kink.
_KINK = 0.97


@dataclass(frozen=True, eq=False)
class Facets:
    """Facets of one shape: their nodes ``(k, n)``, and ±1 to turn their area vectors outward."""

    shape: Shape
    nodes: Array
    sign: Array

    def frames(self, x: Array) -> tuple[Array, Array]:
        """Each facet's area vector at each of its nodes, and the angle that it fills there."""
        own = x[:, self.nodes]
        tangents = np.einsum("ikn,jkp->ijpn", own - own[:, :1], self.shape.nodal_gradient)
        angles = np.ones(self.nodes.shape)
        if self.shape.dim == 2:
            ring = own[:, : self.shape.corners]
            ahead, behind = (unit(np.roll(ring, k, axis=1) - ring) for k in (1, -1))
            angles[: self.shape.corners] = np.arccos(np.clip((ahead * behind).sum(axis=0), -1, 1))
        return area_vector(tangents) * self.sign, angles


@dataclass(frozen=True, eq=False)
class Guide:
    """Walls that keep some nodes: for each node, the projector ``(dim, dim)`` onto its freedom."""

    guided: Array
    projectors: Array

    def apply(self, paths: Array) -> Array:
        """Unit paths within the walls."""
        along = np.einsum("nij,jn->in", self.projectors, paths)
        return np.where(self.guided & along.any(axis=0), unit(along), paths)


class Front:
    """Facets that share ``count`` nodes. Positions and nodal vectors are ``(dim, count)``."""

    def __init__(self, groups: list[Facets], count: int) -> None:
        self.groups, self.count = groups, count
        self._nodes = np.concatenate([group.nodes.ravel() for group in groups])

    def _sum(self, values: Array) -> Array:
        return np.array([np.bincount(self._nodes, row, self.count) for row in values])

    def _sides(self, x: Array) -> tuple[Array, Array]:
        """Unit normals and angles, for every pair of a facet and one of its nodes."""
        frames = [group.frames(x) for group in self.groups]
        normals = unit(np.concatenate([area.reshape(len(x), -1) for area, _ in frames], axis=1))
        return normals, np.concatenate([a.ravel() for _, a in frames]) * normals.any(axis=0)

    def normals(self, x: Array) -> Array:
        """Outward unit normals at the nodes."""
        if len(x) == 1:
            return self._sum(self.groups[0].sign[None])
        normals, angles = self._sides(x)
        return unit(self._sum(normals * angles))

    def spans(self, x: Array) -> Array:
        """∑ n ⊗ n over the facets at each node, ``(count, dim, dim)``."""
        normals = self._sides(x)[0]
        return self._sum((normals[:, None] * normals).reshape(len(x) ** 2, -1)).T.reshape(
            -1, len(x), len(x)
        )

    @cached_property
    def _parts(self) -> list[Array]:
        part = clusters(self.count, (group.nodes for group in self.groups))
        return [np.flatnonzero(part == each) for each in range(part.max() + 1)]

    def directions(self, x: Array, width: float, guide: Guide) -> Array:
        """Normals, smoothed over the given share of the front's extent, and guided along walls.

        Raw normals fold a front near a free rim. Sliding within the front only relabels material.
        """
        normals, kinked, inward = self._kinks(x)
        if not width:
            return guide.apply(normals)
        grooved = kinked & ((self._sum(inward) * normals).sum(axis=0) > 0)
        sizes = [np.linalg.norm(group.frames(x)[0], axis=0) for group in self.groups]
        shares = [
            size * g.shape.weights.sum() / len(size)
            for size, g in zip(sizes, self.groups, strict=True)
        ]
        area = self._sum(np.concatenate([share.ravel() for share in shares])[None])[0]
        paths, scaled = normals.copy(), np.empty(x.shape)
        for nodes in self._parts:
            own, share = x[:, nodes], area[nodes] / area[nodes].sum()
            own = own - (own @ share)[:, None]
            own /= width * np.sqrt(12 * np.linalg.eigvalsh((own * share) @ own.T)[-1])
            scaled[:, nodes] = own
            if np.ptp(normals[:, nodes], axis=1).max() > 1e-13:
                paths[:, nodes] = unit(_regress(own, normals[:, nodes], share))
        # Paths must vary smoothly, or grooves and walls overrun the nodes beside them.
        for nodes in self._parts:
            if grooved[nodes].any():
                pull, mean = _near(scaled, normals, nodes, nodes[grooved[nodes]], paths)
                paths[:, nodes] += pull * (unit(mean) - paths[:, nodes])
        turns = guide.apply(unit(paths)) - unit(paths)
        for nodes in self._parts:
            if np.abs(turns[:, nodes]).max() > 1e-13:
                pull, mean = _near(scaled, normals, nodes, nodes[guide.guided[nodes]], turns)
                paths[:, nodes] = unit(paths[:, nodes]) + pull * mean
        return guide.apply(_upright(paths, normals))

    def _kinks(self, x: Array) -> tuple[Array, Array, Array]:
        """The normals, whether each node is on a kink, and the way from nodes into their facets."""
        normals, angles = self._sides(x)
        total = self._sum(normals * angles)
        own = [x[:, group.nodes] for group in self.groups]
        inward = np.hstack([(p.mean(axis=1, keepdims=True) - p).reshape(len(x), -1) for p in own])
        kinked = np.linalg.norm(total, axis=0) < _KINK * self._sum(angles[None])[0]
        return unit(total), kinked, unit(inward) * angles

    def pace(self, x: Array, paths: Array, guide: Guide) -> Array:
        """How far each node goes along its path while the front advances by one.

        At a kink or a wall only the facets that the path leans over count. A ridge is thus
        rounded, and a groove is mitred, as Huygens' construction has it.
        """
        mean, kinked, inward = self._kinks(x)
        cosine = (mean * paths).sum(axis=0)
        # Along a rim in 3D the front may tilt smoothly, so only a steep tilt counts as a kink.
        kinked |= guide.guided & ((cosine < _KINK) | (len(x) == 2))
        if kinked.any():
            normals, path = self._sides(x)[0], paths[:, self._nodes]
            rise = (path * normals).sum(axis=0)
            over = ((path - rise * normals) * inward).sum(axis=0) > 0
            least = np.ones(self.count)
            np.minimum.at(least, self._nodes[over], rise[over])
            cosine = np.where(kinked, least, cosine)
        return 1 / np.maximum(cosine, _LEAN)

    def tamed(self, steps: Array, least: Array, straight: bool) -> Array:
        """Steps whose quadratic interpolant stays positive and makes no ears at a jump.

        ``least`` is a step that each node may always take. ``straight`` makes them linear.
        """
        result = steps.copy()
        for group in self.groups:
            corners = group.shape.corners
            inner, ends = group.nodes[corners:], steps[group.nodes[:corners]]
            weights = group.shape.from_corners[:, corners:]
            linear = weights.T @ ends
            highest = ((weights > 1e-9)[:, :, None] * ends[:, None]).max(axis=0)
            bounded = np.clip(steps[inner], linear / 2, np.maximum(1.01 * highest, least[inner]))
            result[inner] = linear if straight else bounded
        return result


def freedom(spans: Array) -> Array:
    """Projectors onto what the walls with these `Front.spans` leave free."""
    values, vectors = np.linalg.eigh(spans)
    free = vectors * (values < 0.1 * values[:, -1:])[:, None]
    return free @ free.swapaxes(1, 2)


def _upright(paths: Array, normals: Array) -> Array:
    """Unit paths, turned back toward the normals where they lean too far."""
    paths = unit(paths)
    rise = (paths * normals).sum(axis=0)
    leaning = _LEAN * normals + np.sqrt(1 - _LEAN**2) * unit(paths - rise * normals)
    return np.where(rise < _LEAN, unit(leaning), paths)


def _near(
    x: Array, normals: Array, nodes: Array, anchors: Array, values: Array
) -> tuple[Array, Array]:
    """How near some nodes are to the anchors, from 0 to 1, and the mean of the anchors' values."""
    distance = cdist(x[:, nodes].T, x[:, anchors].T)
    facing = np.clip(4 * normals[:, nodes].T @ normals[:, anchors] - 1, 0, 1)
    nearness = np.maximum(1 - distance / 2, 0) * facing
    weights = nearness / (distance**2 + 1e-20)
    return nearness.max(axis=1), values[:, anchors] @ weights.T / (weights.sum(axis=1) + 1e-300)


def _regress(x: Array, normals: Array, area: Array) -> Array:
    """At each node, the value of a linear fit of the nearby normals over its tangent plane.

    Positions are in units of the fit's width. On a circle or a sphere the normal is linear in
    the position, so it comes back unchanged.
    """
    dim = len(x)
    source = slice(None, None, 1 + len(area) // 4000)
    y, n, ones = x[:, source], normals[:, source], np.ones((1, len(area)))
    terms = np.vstack([ones[:, source], y])
    products = (terms[:, None] * np.vstack([terms, n]) * area[source]).reshape(-1, y.shape[1]).T
    moments = np.empty((len(area), dim + 1, 2 * dim + 1))
    for start in range(0, len(area), 256):
        some = slice(start, start + 256)
        squares = (x[:, some] ** 2).sum(axis=0)[:, None] + (y**2).sum(axis=0) - 2 * x[:, some].T @ y
        # The far side of a thin body faces the other way, and does not count.
        weights = np.exp(-squares / 2) * (1 + normals[:, some].T @ n) ** 2
        moments[some] = (weights @ products).reshape(-1, dim + 1, 2 * dim + 1)
    across = np.eye(dim) - normals.T[:, :, None] * normals.T[:, None]
    local = np.zeros((len(area), dim + 1, dim + 1))
    local[:, 0, 0], local[:, 1:, 1:] = 1, across
    local[:, 1:, :1] = -across @ x.T[:, :, None]
    gram = local @ moments[:, :, : dim + 1] @ local.swapaxes(1, 2)
    gram[:, 1:, 1:] += gram[:, :1, :1] * (np.eye(dim) - (1 - 1e-12) * across)
    return np.linalg.solve(gram, local @ moments[:, :, dim + 1 :])[:, 0].T
