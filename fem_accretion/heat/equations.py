"""One implicit stage of conduction: M θ = known heat + weight × (loads − K θ).

Capacities are lumped on the nodes where that is safe, so that a sharp front rings little.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..fem.batch import Batch
from ..fem.batches import batches
from ..fem.body import Body
from ..fem.cutting import levels_bearing, unpassed
from ..fem.surface import Surface, surfaces
from ..fem.temperature import capacity, slopes, temperatures
from ..fem.topology import boundary_nodes
from ..linalg import CellMatrices, Factor, SingularError
from ..loads.forces import Site
from ..loads.loading import Loading
from ..loads.thermal import HeatSource, OnBoundary, Temperature, toward
from ..materials.thermal import CONDUCTIVITY

#: A cell is lumped if each node then has this share of its capacity; on the axis none would.
_LEAST_SHARE = 1e-4
#: A cut has no nodes to hold, and is tied to its Temperature through this share of a cell's width.
_FILM = 1e-4
#: A very good conductor leaves rounding above the tolerance: changes that fall no further end it.
_TOLERANCE, _ROUNDING, _ITERATIONS = 1e-11, 1e-6, 60

#: Matrices ``(n, k, k)`` on the nodes ``(k, n)``.
Cells = tuple[Array, Array]


def basis(batch: Batch) -> Array:
    """The shape functions at a batch's points, ``(k, q, n)``."""
    return np.broadcast_to(batch.shape.basis(batch.xi), (batch.shape.size, *batch.weight.shape))


def _capacities(batch: Batch) -> Array:
    N, weights = basis(batch), capacity(batch)
    matrix = (N * weights).transpose(2, 0, 1) @ N.transpose(2, 1, 0)
    sums = matrix.sum(axis=2)
    if batch.smoothing is not None:
        per_volume = weights.sum(axis=0) / batch.volume
        return matrix + batch.smoothing * (per_volume / batch.inverse_width**2)[:, None, None]
    lumped = sums.min(axis=1) > _LEAST_SHARE * sums.sum(axis=1)
    return np.where(lumped[:, None, None], sums[..., None] * np.eye(len(N)), matrix)


class HeatEquations:
    """The capacities of a body as it stands. ``masses`` has those of each of ``batches``."""

    def __init__(self, body: Body) -> None:
        self.body, self.batches, self.size = body, batches(body), len(body.ids)
        self._key = 0
        self.masses = [(batch.nodes_in(body), _capacities(batch)) for batch in self.batches]

    def gather(self, nodes: Array, values: Array) -> Array:
        """Sum values at cells' nodes."""
        return np.bincount(nodes.ravel(), values.ravel(), self.size)

    def times(self, cells: list[Cells], nodal: Array) -> Array:
        """A sum of matrices times a nodal vector."""
        products = (self.gather(k, np.einsum("nab,bn->an", m, nodal[k])) for k, m in cells)
        return sum(products, np.zeros(self.size))

    def solve(
        self, known: Array, weight: float, loading: Loading, t: float, range_: Array
    ) -> Array:
        """The temperatures. Without loads they would lie within a range, to which they are kept."""
        body, theta, bounds = self.body, temperatures(self.body).copy(), [range_]
        cells, loads = list(self.masses), loading.heat
        for batch, (nodes, _) in zip(self.batches, self.masses, strict=True) if weight else ():
            gradients, volumes = slopes(body, batch)
            conductivity = weight * batch.frozen[CONDUCTIVITY]
            flat = gradients.transpose(3, 1, 0, 2).reshape(*nodes.shape[::-1], -1)
            matrix = (
                flat * np.tile((conductivity * volumes).T, len(body.x))[:, None]
            ) @ flat.swapaxes(1, 2)
            if batch.smoothing is not None:
                matrix += batch.smoothing * conductivity.max(axis=0)[:, None, None]
            cells.append((nodes, matrix))
            for heater in (each for each in loads if isinstance(each, HeatSource)):
                x = body.absolute(batch.interpolate(body.unknowns(body.x[:, nodes])))
                source = heater.value.at(x, t)
                known = known + self.gather(
                    nodes, weight * (basis(batch) * source * volumes).sum(axis=1)
                )
                bounds.append(toward(source).ravel())
        free = np.ones(self.size, dtype=bool)
        for held in (each for each in loads if isinstance(each, Temperature)):
            if not levels_bearing(body, held.boundary):
                nodes = boundary_nodes(body, held.boundary)
                theta[nodes], free[nodes] = held.value.at(body.absolute(body.x[:, nodes]), t), False
                bounds.append(theta[nodes])
        sites = list(self._sites(loading)) if weight else []
        factor, before, slope, size = Factor(), temperatures(body), None, np.inf
        for _ in range(_ITERATIONS):
            left, films, goals = known - self.times(cells, theta), [], []
            for load, surface in sites:
                nodes, heat, film, goal = self._exchange(load, surface, theta, t)
                left += weight * self.gather(nodes, heat)
                films.append((nodes, weight * film))
                goals.append(goal)
            now = self.times(films, np.ones(self.size))
            if slope is None or (np.abs(now - slope) > 0.1 * np.abs(slope)).any():
                self._factor(factor, cells + films, free, t)
                slope = now
            change = factor.solve(left[free])
            theta[free] += change
            last, size = size, np.abs(change).max(initial=0) / (np.abs(theta).max() or 1.0)
            linear = not films and factor.kind != "multigrid"
            if linear or size <= _TOLERANCE or last / 2 < size <= _ROUNDING:
                return self._bounded(theta, before, free, np.concatenate(bounds + goals))
        raise SolveError("the temperatures do not converge", t)

    def _sites(self, loading: Loading) -> Iterator[tuple[OnBoundary, Surface]]:
        for load in loading.on_boundary:
            if not isinstance(load, Temperature) or levels_bearing(self.body, load.boundary):
                yield from ((load, each) for each in surfaces(self.body, load.boundary))

    def _exchange(
        self, load: OnBoundary, surface: Surface, theta: Array, t: float
    ) -> tuple[Array, Array, Array, Array]:
        """The nodes of a surface, their gain of heat, its fall with θ, and the goal of the load."""
        site, N = Site.of(self.body, surface), surface.block.shape.basis(surface.xi)
        nodes, area = (
            self.body.cell_nodes(surface.index)[:, surface.cells],
            np.linalg.norm(site.area, axis=0),
        )
        own = np.einsum("kqn,kn->qn", N, theta[nodes])
        if isinstance(load, Temperature):
            axes, goal = list(self.body.kinematics.axes), load.value.at(site.x, t)
            width = surface.frozen["metric_inverse"][axes, axes].sum(axis=0) ** -0.5
            slope = surface.frozen[CONDUCTIVITY] / (_FILM * width)
            flux = slope * (goal - own)
        else:
            flux, slope, goal = load.exchange(site.x, own, t)
        film = (N * slope * area).transpose(2, 0, 1) @ N.transpose(2, 1, 0)
        return nodes, (N * flux * area).sum(axis=1), film, goal.ravel()

    def _factor(self, factor: Factor, cells: list[Cells], free: Array, t: float) -> None:
        ids, groups = np.where(free, 1 + np.arange(self.size), -1), []
        for nodes, matrices in cells:
            keys = self._key + np.arange(len(matrices))
            centres = self.body.x[:, nodes].mean(axis=1).T
            groups.append(
                CellMatrices(
                    keys, np.ascontiguousarray(ids[nodes].T), centres, matrices.__getitem__
                )
            )
            self._key += len(matrices)
        try:
            factor.update(groups, ids[free], lambda: np.ones((free.sum(), 1)))
        except SingularError:
            raise SolveError("the equations of heat are singular", t) from None

    def _bounded(self, theta: Array, before: Array, free: Array, bounds: Array) -> Array:
        """No temperature past the bounds, and the same heat: it goes where θ has just changed."""
        weights = self.times(self.masses, np.ones(self.size))
        own = free & unpassed(self.body)
        low, high = np.nanmin(bounds), np.nanmax(bounds)
        kept = np.where(own, theta.clip(low, high), theta)
        excess = weights @ (theta - kept)
        if not excess:
            return kept
        span = np.ptp(theta)
        room = (own & (weights > 0)) * np.minimum(high - kept if excess > 0 else kept - low, span)
        for share in (np.minimum(np.abs(kept - before) + np.abs(theta - kept), room), room):
            if weights @ share >= abs(excess):
                return kept + share * (excess / (weights @ share))
        return theta
