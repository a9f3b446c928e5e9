"""One layer of accreted cells: laid on the front, and frozen once its feet have moved."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, det
from ...errors import GrowthError
from ...fem.birth import Placed, freeze, keeps_orientation, placed
from ...fem.body import Body, facet_columns, write_cells
from ...fem.cutting import cuts, eroded_faces
from ...fem.topology import boundary_nodes, facet_nodes, grouped, open_facets
from ...loads.loading import Loading
from ...materials.models import Material
from ...mesh.input_mesh import where
from ...mesh.shapes import Extrusion
from ...values import Value
from ..processes import NetSpeed
from .collision import collision
from .naming import facet_codes, spread_names
from .placing import Footing, rule_for


@dataclass(frozen=True)
class Deposit:
    """What a front lays down, at a speed along its normal or at a velocity."""

    boundary: str
    rate: NetSpeed | Value
    material: Material
    prestretch: Value | None


@dataclass
class _Cells:
    """The layer's cells of one shape: the facets that they cover, and the foot of each node."""

    extrusion: Extrusion
    covered: Array
    feet: Array
    sign: Array

    def positions(self, x: Array, offsets: Array) -> Array:
        heights = self.extrusion.cell.nodes[-1][:, None]
        return x[:, self.feet] + heights * offsets[:, self.feet]


def bare_front(body: Body, name: str) -> Array:
    """The facets that can grow: open, and not eaten by another front."""
    facets = open_facets(body, name)
    for index in cuts(body):
        own = facets[0] == index
        eaten = eroded_faces(body, index)[
            facets[2, own], body.blocks[index].find(facets[1, own])[0]
        ]
        facets = np.delete(facets, np.flatnonzero(own)[eaten], axis=1)
    return facets


class Layer:
    """The cells that one front adds in one step. ``body`` is the body with them, as first laid."""

    def __init__(
        self, body: Body, deposit: Deposit, loading: Loading, t0: float, t1: float
    ) -> None:
        self.body, self.deposit, self.loading, self.times = body, deposit, loading, (t0, t1)
        self.cells: list[_Cells] = []
        self._attempt = 0
        facets = bare_front(body, deposit.boundary)
        if not facets.size:
            return
        self.footing = Footing(body, facets)
        self.rule = rule_for(deposit.rate, body, self.footing, t0, t1, loading)
        self._offsets, self._first = self._lay(body, None)
        if not self.cells:
            return
        covered = np.concatenate([cells.covered for cells in self.cells], axis=1)
        self.body = self._attach(body, covered)
        hit = collision(self.body, covered, *self._ladder[[0, -1]][:, self._corners])
        if hit is not None:
            raise GrowthError(
                f'the front "{deposit.boundary}" runs into the body near {where(hit)}'
            )

    def _lay(self, body: Body, before: Array | None) -> tuple[Array, list[Placed]]:
        """Place the cells on the feet as they stand. ``before`` are the first placing's offsets."""
        x = body.x[:, self.footing.nodes]
        for attempt in range(self._attempt, self.rule.attempts):
            offsets = self.rule.offsets(body, attempt)
            if before is None:
                self._attempt, self.cells = attempt, self._cover(offsets)
            else:
                # A speed that varies in space must not switch cells on or off within the step.
                was, now = np.linalg.norm(before, axis=0), np.linalg.norm(offsets, axis=0)
                scale = np.clip(now, was / 4, 4 * was) / np.where(now > 0, now, 1)
                offsets = np.where(now > 0, offsets * scale, before / 4)
            laid = [placed(body, c.extrusion.cell, c.positions(x, offsets)) for c in self.cells]
            sound = [
                keeps_orientation(body, own, c.sign)
                for own, c in zip(laid, self.cells, strict=True)
            ]
            closed = body.kinematics.hoops and ((x[0] + offsets[0] <= 0) & (offsets[0] < 0)).any()
            if not closed and all(each.all() for each in sound):
                return offsets, laid
        name = self.deposit.boundary
        if closed:
            raise GrowthError(f'the front "{name}" runs into itself at the axis: the bore closes')
        bad = next(
            own.x[:, 0, ~ok][:, 0] for own, ok in zip(laid, sound, strict=True) if not ok.all()
        )
        raise GrowthError(
            f'the front "{name}" folds or runs into itself near {where(body.absolute(bad))}'
        )

    def _cover(self, offsets: Array) -> list[_Cells]:
        cells, moving = [], np.abs(offsets).max(axis=0) > 0
        for group, facets in zip(self.footing.front.groups, self.footing.facets, strict=True):
            grows, extrusion = moving[group.nodes].any(axis=0), group.shape.extrusion
            if grows.any():
                sign = group.sign[grows] * (-1 if group.shape.dim == 1 else 1)
                feet = group.nodes[extrusion.feet][:, grows]
                cells.append(_Cells(extrusion, facets[:, grows], feet, sign))
        return cells

    def _attach(self, old: Body, covered: Array) -> Body:
        """Add the nodes, the cells and their names."""
        feet, degree = self.footing.nodes, self.cells[0].extrusion.cell.degree
        moving = np.flatnonzero(self._offsets.any(axis=0))
        #: For each new node, its foot and its share of the step.
        self._below = np.tile(moving, degree)
        self._share = np.repeat(np.arange(1, degree + 1) / degree, len(moving))
        self._new = len(old.ids) + np.arange(len(self._below))
        #: The nodes above each foot. Where the front rests, they are all the foot itself.
        self._ladder = np.tile(feet, (degree + 1, 1))
        self._ladder[1:, moving] = self._new.reshape(degree, -1)
        corners = [c.feet[: c.extrusion.cell.corners].ravel() for c in self.cells]
        self._corners = (
            np.intersect1d(np.concatenate(corners), moving) if len(old.x) > 1 else moving
        )

        under, x = feet[self._below], self._nodes_at(old, self._offsets)
        labels, front = old.node_column("label", feet), self.footing.front
        depth = (self._offsets * front.normals(old.x[:, feet])).sum(axis=0)
        label = (
            labels[:, self._below] + self._share * (depth * front.normals(labels))[:, self._below]
        )
        rates = old.rates[..., under]
        if len(rates) > 1:
            rates[0] += (
                self._share * _velocity_change(old, self.footing, self._offsets)[:, self._below]
            )
        body = old.with_nodes(x, rates, label, x)
        for level in body.levels.values():
            self._inherit(level)

        self._rows = []
        for cells, first in zip(self.cells, self._first, strict=True):
            columns = self._columns(body, cells, [first])
            body, block, rows = body.with_cells(
                cells.extrusion.cell, self.deposit.material.law, columns
            )
            self._rows.append((block, rows))
        pairs = list(zip(self.cells, self._rows, strict=True))
        tops = np.concatenate(
            [facet_columns(*own, cells.extrusion.top) for cells, own in pairs], axis=1
        )
        body = body.changed(
            boundaries=spread_names(old, body, covered, tops), layers=old.layers + 1
        )
        self._tops = facet_codes(tops)
        self._homes = self._find_homes(body, x, self.times[0])
        body.nodes.write(old.node_count, {"home": self._homes})
        return body

    def _inherit(self, level: Array) -> None:
        """Where another front cuts the footing, it cuts the new cells too."""
        for cells in self.cells:
            feet = cells.feet[:, (level[self.footing.nodes[cells.feet]] < 0).any(axis=0)]
            level[self._ladder[:, feet]] = level[self._ladder[0, feet]]

    def _nodes_at(self, body: Body, offsets: Array) -> Array:
        return body.x[:, self.footing.nodes[self._below]] + self._share * offsets[:, self._below]

    def _columns(self, body: Body, cells: _Cells, laid: list[Placed]) -> dict[str, Array]:
        (t0, t1), count = self.times, len(cells.sign)
        theta = cells.extrusion.cell.points[-1][:, None]
        born = np.repeat(t0 + theta * (t1 - t0), count, axis=1)
        columns = freeze(body, laid, theta, born, self.deposit.material, self.deposit.prestretch)
        return columns | {
            "nodes": body.ids[self._ladder[cells.extrusion.levels[:, None], cells.feet]],
            "source": np.full(count, -1),
            "layer": np.full(count, body.layers + 1)
            if len(laid) == 1
            else np.full(count, self.body.layers),
        }

    def _find_homes(self, body: Body, x: Array, t: float) -> Array:
        """Homes for the new nodes, were they born at x and t."""
        homes, first, supported = x.copy(), self._new[0], []
        anchored = np.zeros(len(self._new), dtype=bool)
        for constraint in self.loading.constraints:
            nodes = boundary_nodes(body, constraint.boundary)
            new = nodes[(nodes >= first) & (nodes <= self._new[-1])] - first
            if not len(new):
                continue
            facets, axes = body.boundaries[constraint.boundary], constraint.held(len(x))
            front = grouped(body, facets[:, np.isin(facet_codes(facets), self._tops)])
            on_top = np.concatenate(
                [new[:0], *(facet_nodes(body, *each).ravel() - first for each in front)]
            )
            supported.append((axes, on_top[on_top >= 0]))
            side = np.setdiff1d(new, on_top)
            if len(side):
                guess = np.where(
                    anchored[side], homes[:, side], body.node_column("label", first + side)
                )
                found = constraint.home_of(body.absolute(x[:, side]), body.absolute(guess), t)
                homes[:, side], anchored[side] = (found.T - body.origin).T, True
        for axes, new in supported:
            # The front stays at its support, and pushes the body away.
            feet = self.footing.nodes[self._below[new]]
            homes[np.ix_(axes, new)] = body.node_column("home", feet)[axes]
        return homes

    def place_again(self, body: Body) -> tuple[Array, list[Placed]]:
        """Lay the cells on their feet as they now stand."""
        return self._lay(body, self._offsets)

    def freeze(self, body: Body, placing: tuple[Array, list[Placed]]) -> Body:
        """Freeze the blend of the first placing and this one."""
        offsets, again = placing
        self._second = self._nodes_at(body, offsets)
        mass = 0.0
        for cells, (index, rows), *laid in zip(
            self.cells, self._rows, self._first, again, strict=True
        ):
            columns = self._columns(body, cells, laid)
            write_cells(body.blocks[index], rows[0], columns)
            mass += cell_masses(body, index, rows, columns).sum()
        homes = self._find_homes(body, self._second, self.times[1])
        blend = self._homes + self._share * (homes - self._homes)
        body.nodes.write(body.ids[self._new[0]], {"home": blend})
        return body.refrozen(accreted_mass=body.accreted_mass + mass)

    def predictor(self, body: Body) -> Body:
        """A guess at how the frozen layer settles, which spares the next solve an iteration.

        At the share θ of the step, that share of the strain from the first solve is given up.
        """
        x, blocks = body.x.copy(), list(body.blocks)
        x[:, self._new] += self._share / 2 * (self._second - x[:, self._new])
        for index, rows in self._rows:
            pressure, cells = blocks[index].pressure.copy(), blocks[index].find(rows)[0]
            pressure[:, cells] /= 2
            if len(pressure) > 1:  # the last function is θ − 1/2
                pressure[-1, cells] -= 2 * pressure[0, cells]
            blocks[index] = blocks[index].at(pressure)
        return body.moved(x=x, blocks=tuple(blocks))


def cell_masses(body: Body, index: int, rows: Array, columns: dict[str, Array]) -> Array:
    """The masses of new cells, less what lies behind an ablation front."""
    block = body.blocks[index]
    weights = block.shape.weights
    masses = body.kinematics.sweep * weights @ (columns["density"] / np.abs(det(columns["A"])))
    if index in cuts(body):
        cut, cells = cuts(body)[index], block.find(rows)[0]
        left = np.bincount(cut.solid.cells, cut.solid.volumes, len(block.rows)) / weights.sum()
        masses = masses * np.where(np.isin(cells, cut.cells), left[cells], 1.0)
    return masses


def _velocity_change(body: Body, footing: Footing, offsets: Array) -> Array:
    """How the velocity differs between each foot and the new front, by its gradient below."""
    total, count = np.zeros(offsets.shape), np.zeros(offsets.shape[1])
    for index, face, cells in grouped(body, np.concatenate(footing.facets, axis=1)):
        shape, nodes = body.blocks[index].shape, body.cell_nodes(index)[:, cells]
        own = shape.faces[face].nodes
        slopes = shape.nodal_gradient[:, :, own]
        J, L = (
            np.einsum("ikn,jkp->pnij", each[:, nodes], slopes) for each in (body.x, body.rates[0])
        )
        feet = footing.nodes.searchsorted(nodes[own])
        change = L @ np.linalg.pinv(J, 1e-9) @ offsets.T[feet][..., None]
        np.add.at(total.T, feet, change[..., 0])
        np.add.at(count, feet, 1)
    return total / count
