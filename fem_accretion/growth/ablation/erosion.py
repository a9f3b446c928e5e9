"""Ablation in 2D and 3D: a level set, the natural distance to the front, on a band of nodes.

Natural lengths are frozen, so a node's distance is measured once, as the band reaches it. From
then on it only falls by the depth that the nearest point of the front loses.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, apply, dot, inv, transpose
from ...fem.batch import frozen_at
from ...fem.body import Body
from ...fem.cutting import Pieces, cuts, depths, face_remains
from ...fem.operators import OwnPoints
from ...fem.sampling import interpolate
from ...fem.topology import facet_nodes, grouped, open_facets
from ...mesh.clipping import closest_point
from ..processes import NetSpeed


def gradients(body: Body, index: int, cells: Array, xi: Array) -> tuple[Array, Array]:
    """H and A at the points ``(dim, p, n)`` of some cells."""
    block, kinematics = body.blocks[index], body.kinematics
    unknowns = body.cell_unknowns(index, cells)
    entries = OwnPoints(kinematics, block.shape, xi).evaluate(kinematics.terms, unknowns)
    return kinematics.gradient(entries), frozen_at(block, cells, xi)["A"]


def _metric(body: Body, index: int, cells: Array, xi: Array) -> Array:
    """The matrix that gives natural lengths of vectors in space, ``(dim, dim, p, n)``."""
    centre = body.blocks[index].shape.centre[:, None, None]
    # Just inside the cell, since H is singular on the axis and at a collapsed corner.
    H, A = gradients(body, index, cells, centre + 0.98 * (xi - centre))
    back = inv(dot(H, A))
    return body.kinematics.in_plane(dot(transpose(back), back))


class CutFront:
    """An ablation front as simplices, numbered in one row."""

    def __init__(self, body: Body, name: str) -> None:
        self.body, self.level = body, body.levels[name]
        parts = [
            (index, face_remains(body, index, face, cells))
            for index, face, cells in grouped(body, open_facets(body, name))
        ]
        parts += [(index, cut.surfaces[name]) for index, cut in cuts(body).items()]
        self.parts: list[tuple[int, Pieces]] = [part for part in parts if len(part[1].cells)]
        self.starts = np.cumsum([0] + [len(pieces.cells) for _, pieces in self.parts])

    def corners(self, values: Array) -> Array:
        """Nodal values at the simplices' corners, ``(..., corners, n)``."""
        each = [interpolate(self.body, values, k, own.cells, own.xi) for k, own in self.parts]
        return np.concatenate(each, axis=-1)

    def nearest(
        self, space: Array, points: Array, root: Array | None = None
    ) -> tuple[Array, Array]:
        """Each point's nearest simplex, and the barycentric coordinates of the nearest place.

        ``space`` gives the nodes' coordinates; ``root`` ``(dim, dim, n)`` maps them to lengths.
        """
        corners = self.corners(space)
        count = min(corners.shape[2], 12 if len(space) == 2 else 40)
        tried = cKDTree(corners.mean(axis=1).T).query(points.T, count)[1].reshape(-1, count)
        offsets = corners[:, :, tried] - points[:, None, :, None]
        if root is not None:
            offsets = np.einsum("ijn,jvnc->ivnc", root, offsets)
        weights = closest_point(offsets)
        best = (((offsets * weights).sum(axis=1)) ** 2).sum(axis=0).argmin(axis=1)
        rows = np.arange(len(best))
        return tried[rows, best], weights[:, rows, best]

    def distances(self, nodes: Array, metric: Array | None) -> Array:
        """Natural distances of nodes ahead of the front.

        Without a ``metric`` ``(dim, dim, n)`` at the nodes, the labels are natural coordinates.
        """
        body = self.body
        space = body.node_column("label") if metric is None else body.x
        root = None if metric is None else np.linalg.cholesky(metric.T).T
        simplex, weights = self.nearest(space, space[:, nodes], root)
        result = np.empty(len(nodes))
        known = np.where(np.isfinite(self.level), self.level, 0.0)
        for (index, own), start, stop in zip(
            self.parts, self.starts, self.starts[1:], strict=False
        ):
            asked = np.flatnonzero((simplex >= start) & (simplex < stop))
            if not len(asked):
                continue
            cells = own.cells[simplex[asked] - start]
            xi = (own.xi[:, :, simplex[asked] - start] * weights[:, asked]).sum(axis=1)[:, None]
            line = space[:, nodes[asked]] - interpolate(body, space, index, cells, xi)[:, 0]
            if metric is None:
                length = np.linalg.norm(line, axis=0)
            else:
                ends = metric[..., asked], _metric(body, index, cells, xi)[:, :, 0]
                length = sum(np.sqrt((line * apply(end, line)).sum(axis=0)) for end in ends) / 2
            # The flat simplex misses the curved front by the level set's own value there.
            result[asked] = length + interpolate(body, known, index, cells, xi)[0]
        return np.maximum(result, 0)

    def stretches(self, moved: Body) -> Array:
        """Current over natural length along the normal, at the corners."""
        result, axes = [], list(self.body.kinematics.axes)
        known = np.where(np.isfinite(self.level), self.level, 0.0)
        for index, own in self.parts:
            assert own.normal is not None
            shape = self.body.blocks[index].shape
            xi = shape.centre[:, None, None] + 0.999 * (own.xi - shape.centre[:, None, None])
            slope = np.einsum(
                "kn,jkpn->jpn", known[self.body.cell_nodes(index)[:, own.cells]], shape.gradient(xi)
            )
            flat = -own.normal[:, None]
            trusted = (slope * flat).sum(axis=0) > 0.8 * np.linalg.norm(
                slope, axis=0
            ) * np.linalg.norm(flat, axis=0)
            normal = np.zeros((3, *xi.shape[1:]))
            normal[axes] = np.where(trusted, slope, flat)
            H, A = gradients(moved, index, own.cells, xi)
            natural, current = (
                np.linalg.norm(apply(transpose(M), normal), axis=0) for M in (A, inv(H))
            )
            result.append(natural / current)
        return np.concatenate(result, axis=-1)


class _Losses:
    """The natural depth that a front loses in a step, at the speeds and stretches of its middle."""

    def __init__(
        self, front: CutFront, speed: NetSpeed, natural: bool, t0: float, t1: float
    ) -> None:
        self.front, self.speed, self.natural, self.times = front, speed, natural, (t0, t1)

    @cached_property
    def at_corners(self) -> Array:
        body, (t0, t1) = self.front.body, self.times
        midway = body.extrapolated((t1 - t0) / 2)
        depth = self.speed.integral(body.absolute(self.front.corners(midway.x)), t0, t1)
        if self.natural:
            return depth
        now = self.front.stretches(body)
        return depth / np.clip(self.front.stretches(midway), now / 1.5, now * 1.5)

    def at(self, x: Array) -> Array:
        """The depth lost at the points of the front nearest x."""
        if self.speed.uniform and self.natural:
            return self.speed.integral(x, *self.times)
        simplex, weights = self.front.nearest(self.front.body.x, x)
        return (self.at_corners[:, simplex] * weights).sum(axis=0)


def _advanced(body: Body, name: str, front: CutFront, losses: _Losses, share: float) -> Body:
    """Lower the level set by a share of the losses, widening the band until it holds the front."""
    level, lost = body.levels[name].copy(), np.full(len(body.ids), np.nan)
    band = [np.zeros(len(block.rows), dtype=bool) for block in body.blocks]
    joining = [(index, np.unique(own.cells)) for index, own in front.parts]
    joining += [
        (k, np.flatnonzero((level[body.cell_nodes(k)] < 0).any(axis=0))) for k in cuts(body)
    ]
    original = True
    while joining := [(index, cells) for index, cells in joining if len(cells)]:
        for index, cells in joining:
            band[index][cells] = True
            original &= not body.blocks[index].column("layer", cells).any()
        nodes = np.unique(
            np.concatenate([body.cell_nodes(k)[:, cells].ravel() for k, cells in joining])
        )
        nodes = nodes[np.isnan(lost[nodes])]
        new = nodes[np.isinf(level[nodes])]
        if len(new):
            level[new] = front.distances(
                new, None if original else _nodal_metric(body, joining, new)
            )
        if len(nodes):
            lost[nodes] = share * losses.at(body.x[:, nodes])
        # A margin, for nodes that `depths` will round onto the front.
        passed = level < 1.001 * lost
        joining = [
            (index, np.flatnonzero(passed[body.cell_nodes(index)].any(axis=0) & ~inside))
            for index, inside in enumerate(band)
        ]
    level = np.where(np.isnan(lost), np.inf, level - np.nan_to_num(lost))
    level[(level == 0) & (lost > 0)] = -np.finfo(float).tiny
    body = replace(body, levels={**body.levels, name: level})
    return replace(body, levels=dict(zip(body.levels, depths(body), strict=True)))


def _nodal_metric(body: Body, groups: list[tuple[int, Array]], nodes: Array) -> Array:
    dim = body.kinematics.dim
    total, count = np.zeros((len(body.ids), dim, dim)), np.zeros(len(body.ids))
    for index, cells in groups:
        shape, own = body.blocks[index].shape, body.cell_nodes(index)[:, cells]
        xi = np.repeat(shape.nodes[:, :, None], len(cells), axis=2)
        np.add.at(total, own, np.moveaxis(_metric(body, index, cells, xi), (0, 1), (2, 3)))
        np.add.at(count, own, 1)
    return total[nodes].T / count[nodes]


def _without_empty_cells(body: Body, t: float) -> Body:
    passed = [
        np.asarray((depths(body)[:, body.cell_nodes(index)] < 0).all(axis=1).any(axis=0))
        for index in range(len(body.blocks))
    ]
    body = body.without(passed, t)
    empty = [np.zeros(len(block.rows), dtype=bool) for block in body.blocks]
    for index, cut in cuts(body).items():
        left = np.bincount(cut.solid.cells, cut.solid.volumes, len(empty[index]))
        empty[index][cut.cells] = left[cut.cells] < 1e-14
    return body.without(empty, t)


def eroded(body: Body, name: str, speed: NetSpeed, natural: bool, t0: float, t1: float) -> Body:
    """The body after the named boundary has receded from t₀ to t₁."""
    if speed.uniform and not speed.integral(body.x[:, :1], t0, t1).any():
        return body
    level = body.levels.get(name, np.full(len(body.ids), np.inf)).copy()
    for group in grouped(body, open_facets(body, name)):
        nodes = facet_nodes(body, *group)
        level[nodes] = np.minimum(level[nodes], 0)
    if name not in body.levels or (level != body.levels[name]).any():
        body = replace(body, levels={**body.levels, name: level})
    front = CutFront(body, name)
    if not front.parts:
        return body
    losses = _Losses(front, speed, natural, t0, t1)
    if not (speed.uniform and natural):
        # The record of lost cells is written again by the whole step.
        half = CutFront(_without_empty_cells(_advanced(body, name, front, losses, 0.5), t1), name)
        losses = _Losses(half, speed, natural, t0, t1) if half.parts else losses
    return _without_empty_cells(_advanced(body, name, front, losses, 1.0), t1)
