"""Where the nodes of a new layer go, given where its feet stand."""

from typing import Protocol

import numpy as np

from ...arrays import Array, unit
from ...errors import InputError
from ...fem.body import Body
from ...fem.topology import facet_nodes, grouped, open_facets
from ...loads.loading import Loading
from ...mesh.front import Facets, Front, Guide, freedom
from ...mesh.input_mesh import where
from ...values import Value
from ..processes import NetSpeed


class Footing:
    """Some facets of a body as a `Front`. ``nodes`` are its nodes' indices in the body."""

    def __init__(self, body: Body, facets: Array) -> None:
        found: dict[str, list[tuple]] = {}
        for index, face, cells in grouped(body, facets):
            block = body.blocks[index]
            own = block.shape.faces[face]
            columns = np.array(
                [np.full(len(cells), index), block.rows[cells], np.full(len(cells), face)]
            )
            sign = own.orientation * block.column("sign", cells)
            found.setdefault(own.shape.name, []).append(
                (own.shape, facet_nodes(body, index, face, cells), sign, columns)
            )
        shapes = [parts[0][0] for parts in found.values()]
        joined = [
            [np.concatenate([part[k] for part in parts], axis=-1) for k in (1, 2, 3)]
            for parts in found.values()
        ]
        self.nodes = np.unique(np.concatenate([nodes.ravel() for nodes, _, _ in joined]))
        groups = [
            Facets(shape, self.nodes.searchsorted(nodes), sign)
            for shape, (nodes, sign, _) in zip(shapes, joined, strict=True)
        ]
        self.front = Front(groups, len(self.nodes))
        #: For each group of the front, its facets as in `Body.boundaries`.
        self.facets = [columns for *_, columns in joined]


class Rule(Protocol):
    """A way to place a layer."""

    #: How many variants `offsets` has, to be tried in turn if cells come out folded.
    attempts: int

    def offsets(self, body: Body, attempt: int) -> Array:
        """From each foot to the new front, ``(dim, feet)``."""


def _significant(steps: Array, body: Body) -> Array:
    """Zero for steps so short that their cells would be all rounding error."""
    return np.where(steps > max(1e-6 * steps.max(), 1e-10 * np.abs(body.x).max()), steps, 0.0)


class AlongNormal:
    """Growth at a speed along the normal, over one step."""

    #: The width of the smoothing, and whether the thickness is made linear over each facet.
    _VARIANTS = ((1 / 7, False), (1 / 7, True), (1 / 2, True), (0.0, True))

    def __init__(
        self, body: Body, footing: Footing, speed: NetSpeed, t0: float, t1: float, loading: Loading
    ) -> None:
        self.footing, self.speed, self.times = footing, speed, (t0, t1)
        self.attempts = 1 if body.kinematics.dim == 1 else len(self._VARIANTS)
        self._walls = [] if body.kinematics.dim == 1 else _walls(body, footing, loading)
        self._first = speed.integral(body.absolute(body.x[:, footing.nodes]), t0, t1)

    def _depths(self, body: Body, x: Array) -> Array:
        """How far the front advances, at the speeds of these places."""
        if self.speed.uniform:
            return _significant(self._first, body)
        return _significant(self.speed.integral(body.absolute(x), *self.times), body)

    def offsets(self, body: Body, attempt: int) -> Array:
        """By the midpoint rule: the speed and the slope are those halfway along each path."""
        front, x = self.footing.front, body.x[:, self.footing.nodes]
        normals, depths = front.normals(x), self._depths(body, x)
        if len(x) == 1 or not depths.any():
            return normals * self._depths(body, x + depths / 2 * normals)
        width, straight = self._VARIANTS[attempt]
        guide = self._guide(body, normals)
        paths = front.directions(x, width, guide)
        steps = front.tamed(depths * front.pace(x, paths, guide), depths, straight)
        halfway = x + steps / 2 * paths
        depths = self._depths(body, halfway)
        return paths * front.tamed(depths * front.pace(halfway, paths, guide), depths, straight)

    def _guide(self, body: Body, normals: Array) -> Guide:
        """Rim nodes stay in the sides that they are held to, and on the axis."""
        feet, dim = self.footing.nodes, len(normals)
        barred = np.zeros((len(feet), dim, dim))
        for wall, axes in self._walls:
            _, here, there = np.intersect1d(
                feet, wall.nodes, assume_unique=True, return_indices=True
            )
            spans = wall.front.spans(body.x[:, wall.nodes])[there]
            total = np.trace(spans, axis1=1, axis2=2)
            facing = spans[:, axes, axes].sum(axis=1) > 0.9 * total
            across = (
                np.einsum("in,nij,jn->n", normals[:, here], spans, normals[:, here]) < 0.75 * total
            )
            chosen = facing & across
            barred[here[chosen]] += spans[chosen] / total[chosen, None, None]
        if body.kinematics.hoops:
            barred[body.x[0, feet] == 0] = np.diag([1.0, 0.0])
        rim = np.flatnonzero(barred.any(axis=(1, 2)))
        barred[rim] = freedom(barred[rim])
        return Guide(np.isin(np.arange(len(feet)), rim), barred)


def _walls(body: Body, footing: Footing, loading: Loading) -> list[tuple[Footing, list[int]]]:
    """The held sides that the front's rim touches, with their held axes."""
    is_foot = np.zeros(len(body.ids), dtype=bool)
    is_foot[footing.nodes] = True
    axes: dict[str, set[int]] = {}
    for constraint in loading.constraints:
        axes.setdefault(constraint.boundary, set()).update(constraint.held(body.kinematics.dim))
    walls = []
    for name, held in axes.items():
        facets = [np.zeros((3, 0), dtype=int)]
        for index, face, cells in grouped(body, open_facets(body, name)):
            feet = is_foot[facet_nodes(body, index, face, cells)]
            rows = body.blocks[index].rows[cells[feet.any(axis=0) & ~feet.all(axis=0)]]
            facets.append(np.array([np.full(len(rows), index), rows, np.full(len(rows), face)]))
        if sum(each.shape[1] for each in facets):
            walls.append((Footing(body, np.concatenate(facets, axis=1)), sorted(held)))
    return walls


class AlongVector:
    """Growth at a given velocity, over one step."""

    attempts = 2

    def __init__(self, footing: Footing, velocity: Value, t0: float, t1: float) -> None:
        self.footing, self.velocity, self.times = footing, velocity, (t0, t1)

    def offsets(self, body: Body, attempt: int) -> Array:
        front, x = self.footing.front, body.absolute(body.x[:, self.footing.nodes])
        offsets = self.velocity.integral(x, *self.times, (len(x),))
        if not self.velocity.uniform:
            offsets = self.velocity.integral(x + offsets / 2, *self.times, (len(x),))
        lengths = _significant(np.linalg.norm(offsets, axis=0), body)
        paths = unit(offsets) * (lengths > 0)
        normals = front.normals(body.x[:, self.footing.nodes])
        for node in np.flatnonzero((lengths > 0) & ((paths * normals).sum(axis=0) <= 0))[:1]:
            raise InputError(
                f"{self.velocity.what} does not point out of the body at {where(x[:, node])}, "
                f"t = {self.times[0]:.6g}; turn it, or make it zero there"
            )
        if len(x) == 1 or self.velocity.uniform:
            return paths * lengths
        for group in front.groups:
            # A resting node in the middle of a facet may be made to move; it needs a path.
            mean = unit(paths[:, group.nodes].sum(axis=1, keepdims=True))
            own = paths[:, group.nodes[group.shape.corners :]]
            paths[:, group.nodes[group.shape.corners :]] = np.where(own.any(axis=0), own, mean)
        return paths * front.tamed(lengths, lengths, straight=attempt > 0)


def rule_for(
    rate: NetSpeed | Value, body: Body, footing: Footing, t0: float, t1: float, loading: Loading
) -> Rule:
    """The rule of a speed or of a velocity."""
    if isinstance(rate, NetSpeed):
        return AlongNormal(body, footing, rate, t0, t1, loading)
    return AlongVector(footing, rate, t0, t1)
