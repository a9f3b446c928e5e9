"""The second placing of a layer, on its feet as they stand after the first solve.

Nodes on rays follow the same rays again. The solve has strained all of the layer by the whole
step, though a point that attaches at θ only feels the rest of it. The layer will therefore settle
at ``solved + θ (second − solved)/2``, and both placings are made to agree with that shape.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, apply, det, dot, inv, transpose, unit
from ...fem.birth import Placed, keeps_orientation, placed
from ...fem.body import Body
from .layer_mesh import Cells, LayerMesh

#: The second placing changes a thickness by at most this factor: a speed that varies in space
#: must not switch cells on or off within the step.
_THICKENING = 4
#: Making a cell agree with its settled shape may change its volume by at most this factor.
_CORRECTION = 2


class Placing(NamedTuple):
    """A layer's new nodes ``(dim, n)``, and the two placings of each group of its cells."""

    x: Array
    cells: list[list[Placed]]


def placed_again(
    mesh: LayerMesh, firsts: list[Placed], body: Body, solved: Array, whole: list[Array]
) -> Placing:
    """``solved`` are the mesh's nodes after the solve, and ``whole`` marks the cells that last.

    A later layer may have divided cells to bond to them. Their lost nodes are NaN.
    """
    x, known = _along_rays(mesh, solved)
    solved = np.where(np.isnan(solved), mesh.x, solved)
    x, placings, others = np.where(known, x, solved), [], []
    for cells, first, own in zip(mesh.cells, firsts, whole, strict=True):
        now, second = (placed(body, cells.shape, each[:, cells.nodes]) for each in (solved, x))
        along = list(body.kinematics.axes[:-1])
        second.H[:, along] = (second.H[:, along] + now.H[:, along]) / 2
        plain = cells.on_rays & known[cells.nodes].all(axis=0) & own
        plain &= keeps_orientation(body, second, cells.sign)
        placings.append([first, second])
        if not plain.all():
            others.append(
                (
                    placings[-1],
                    cells,
                    plain,
                    _Pointwise(mesh, cells, first, _either(own, now, first)),
                )
            )
    total, count = np.zeros(x.shape), np.zeros(x.shape[1])
    for _, cells, plain, pointwise in others:
        np.add.at(total.T, cells.nodes[:, ~plain].T, pointwise.at_nodes(cells)[..., ~plain].T)
        np.add.at(count, cells.nodes[:, ~plain], 1)
    if others:
        heights = mesh.share * mesh.depths[mesh.foot]
        x = np.where(known, x, solved + heights * total / np.maximum(count, 1))
    for both, cells, plain, pointwise in others:
        settled = placed(
            body, cells.shape, (solved + mesh.share * (x - solved) / 2)[:, cells.nodes]
        )
        pairs = zip(both, pointwise.placings(cells, settled), strict=True)
        both[:] = [_either(plain, kept, other) for kept, other in pairs]
    return Placing(x[:, mesh.old :], placings)


def _along_rays(mesh: LayerMesh, solved: Array) -> tuple[Array, Array]:
    """The second places of the old nodes and of those on rays, and which nodes those are."""
    x, known, rays = solved.copy(), np.arange(solved.shape[1]) < mesh.old, mesh.rays
    if np.isnan(solved[0, : mesh.old]).any():
        return x, known & ~np.isnan(solved[0])
    offsets = rays.at(solved[:, : mesh.old], rays.footing.front.frames(solved[:, : mesh.old]))[0]
    was, now = np.linalg.norm(rays.offsets, axis=0), np.linalg.norm(offsets, axis=0)
    scale = np.clip(now, was / _THICKENING, _THICKENING * was) / np.where(now > 0, now, 1)
    offsets = np.where(now > 0, offsets * scale, rays.offsets / _THICKENING)
    on = mesh.ray >= 0
    x[:, on] = x[:, mesh.foot[on]] + mesh.share[on] * offsets[:, mesh.ray[on]]
    return x, known | on


class _Pointwise:
    """For cells that no rays define: stretched along the front as solved, and new across it."""

    def __init__(self, mesh: LayerMesh, cells: Cells, first: Placed, solved: Placed) -> None:
        self.first, self.solved = first, solved
        self.axes = axes = list(mesh.rays.footing.body.kinematics.axes)
        back = inv(first.H)
        self.F, normal = dot(solved.H, back), unit(back[axes[-1]])
        if cells.normals is not None:
            normal[axes] = np.where(cells.normals.any(axis=0), cells.normals, normal[axes])
        paths = np.array([normal, unit(apply(transpose(inv(self.F)), normal))])
        before, after = (mesh.rays.travel(each.x) for each in (first, solved))
        if mesh.rays.by_speed:
            ratio = np.divide(after, before, out=np.ones(before.shape), where=before > 0)
            paths[1] *= ratio.clip(1 / _THICKENING, _THICKENING)
        else:
            rises = (paths[:, axes] * [before, after]).sum(axis=1)
            moving = (rises[0] > 0) & (rises[1] > rises[0] / _THICKENING)
            paths[:, axes] = np.where(moving, [before, after], paths[:, axes])
        #: How far the second placing lies from the solved one, for each unit of height.
        self.shift = (paths[1] - apply(self.F, paths[0])) / (normal * paths[0]).sum(axis=0)
        self.change = self.shift[:, None] * normal

    def at_nodes(self, cells: Cells) -> Array:
        """`shift` at the quadrature point nearest each node, ``(dim, k, n)``."""
        gaps = np.linalg.norm(cells.shape.nodes[:, :, None] - cells.shape.points[:, None], axis=0)
        nearest = gaps < gaps.min(axis=1, keepdims=True) + 1e-9
        return np.einsum(
            "iqn,kq->ikn", self.shift[self.axes], nearest / nearest.sum(axis=1)[:, None]
        )

    def placings(self, cells: Cells, settled: Placed) -> list[Placed]:
        """Both placings, of the material that fills the settled shape."""
        H = dot(inv(self.F + cells.theta * self.change), settled.H)
        ratio = det(H) / det(self.first.H)
        H = np.where(
            ((ratio > 1 / _CORRECTION) & (ratio < _CORRECTION)).all(axis=0), H, self.first.H
        )
        return [Placed(H, self.first.x), Placed(dot(self.F + self.change, H), self.solved.x)]


def _either(chosen: Array, these: Placed, those: Placed) -> Placed:
    return Placed(np.where(chosen, these.H, those.H), np.where(chosen, these.x, those.x))
