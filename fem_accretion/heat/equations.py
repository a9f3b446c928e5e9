"""One implicit stage of conduction: M θ = known heat + weight × (loads − K θ).

Capacities are lumped on the nodes where that is safe, so that a sharp front rings little.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array, unit
from ..errors import SolveError
from ..fem.batch import Batch
from ..fem.batches import batches, cells_of
from ..fem.body import Body
from ..fem.cutting import levels_bearing, unpassed
from ..fem.sampling import interpolate
from ..fem.surface import Surface, surfaces
from ..fem.temperature import capacity, slopes, temperatures
from ..fem.topology import boundary_nodes
from ..linalg import CellMatrices, Factor, SingularError
from ..loads.forces import Site
from ..loads.loading import Loading
from ..loads.thermal import HeatSource, OnBoundary, Temperature, toward
from ..materials.thermal import CONDUCTIVITY
from ..values import Value
from .held import Held, Melt

#: A cell is lumped if each node then has this share of its capacity; on the axis none would.
_LEAST_SHARE = 1e-4
#: For so many iterations a front that has begun to melt may cease again.
_RELEASES = 12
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


def _fluxes(
    sites: list[tuple[OnBoundary, Site]], site: Site, theta: Array, t: float
) -> Iterator[Array]:
    """Those at a site of the loads that lie on the same faces, under whatever name."""
    covered: dict[OnBoundary, Array] = {}
    for load, other in sites:
        if other.surface.index == site.surface.index:
            _, own, there = np.intersect1d(
                site.surface.cells, other.surface.cells, return_indices=True
            )
            alike = (
                unit(site.area.sum(axis=1))[:, own] * unit(other.area.sum(axis=1))[:, there]
            ).sum(axis=0)
            covered.setdefault(load, np.zeros(theta.shape[1], dtype=bool))[own[alike > 0.99]] = True
    for load, cells in covered.items():
        yield load.exchange(site.x, theta, t)[0] * cells


class HeatEquations:
    """The capacities of a body as it stands. ``masses`` has those of each of ``batches``.

    After `solve`, ``latent`` has the flux that the front of each of the ``melts`` gave the body,
    and ``warmest`` is the temperature that the body could not pass.
    """

    def __init__(self, body: Body, melts: Sequence[Melt] = ()) -> None:
        self.body, self.batches, self.size = body, batches(body), len(body.ids)
        self.melts, self.warmest = melts, np.inf
        self.latent: dict[str, list[tuple[Surface, Array]]] = {}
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
        conduction = [matrix / weight for _, matrix in cells[len(self.masses) :]]
        holds = list(self._holds(loading, sites, conduction, ~free, t)) if weight else []
        factor, before, slope, size = Factor(), temperatures(body), None, np.inf
        for iteration in range(_ITERATIONS):
            left, films, goals = known - self.times(cells, theta), [], []
            for load, site in sites:
                nodes, heat, film, goal = self._exchange(load, site, theta, t)
                left += weight * self.gather(nodes, heat)
                films.append((nodes, weight * film))
                goals.append(goal)
            for _, hold in holds:
                left += weight * self.gather(hold.nodes, hold.gain(theta))
                goals.append(hold.goal[hold.active])
            now = self.times(films, np.ones(self.size))
            if slope is None or (np.abs(now - slope) > 0.1 * np.abs(slope)).any():
                held_cells = [(hold.nodes, weight * hold.matrix()) for _, hold in holds]
                self._factor(factor, cells + films + held_cells, free, t)
                slope = now
            change = factor.solve(left[free])
            theta[free] += change
            if sum(hold.choose(theta, iteration < _RELEASES) for _, hold in holds):
                slope, size = None, np.inf
                continue
            last, size = size, np.abs(change).max(initial=0) / (np.abs(theta).max() or 1.0)
            linear = not (films or holds) and factor.kind != "multigrid"
            if linear or size <= _TOLERANCE or last / 2 < size <= _ROUNDING:
                self.latent = {
                    name: [(hold.surface, hold.flux(theta)) for own, hold in holds if own == name]
                    for name in (melt.supply.boundary for melt in self.melts)
                }
                every = np.concatenate(bounds + goals)
                self.warmest = np.nanmax(every)
                return self._bounded(theta, before, free, every)
        raise SolveError("the temperatures do not converge", t)

    def _on(self, boundary: str) -> list[Site]:
        return [Site.of(self.body, each) for each in surfaces(self.body, boundary)]

    def _sites(self, loading: Loading) -> Iterator[tuple[OnBoundary, Site]]:
        for load in (*loading.on_boundary, *(melt.supply for melt in self.melts)):
            if not isinstance(load, Temperature):
                yield from ((load, site) for site in self._on(load.boundary))

    def _at(self, site: Site, theta: Array) -> Array:
        surface = site.surface
        return interpolate(self.body, theta, surface.index, surface.cells, surface.xi)

    def _exchange(
        self, load: OnBoundary, site: Site, theta: Array, t: float
    ) -> tuple[Array, Array, Array, Array]:
        """The nodes of a surface, their gain of heat, its fall with θ, and the goal of the load."""
        surface, area = site.surface, np.linalg.norm(site.area, axis=0)
        N, nodes = surface.block.shape.basis(surface.xi), self.body.cell_nodes(surface.index)
        flux, slope, goal = load.exchange(site.x, self._at(site, theta), t)
        film = (N * slope * area).transpose(2, 0, 1) @ N.transpose(2, 1, 0)
        return nodes[:, surface.cells], (N * flux * area).sum(axis=1), film, goal.ravel()

    def _holds(
        self,
        loading: Loading,
        sites: list[tuple[OnBoundary, Site]],
        conduction: list[Array],
        pinned: Array,
        t: float,
    ) -> Iterator[tuple[str, Held]]:
        """The cuts that have a `Temperature`, and the fronts of the melts; with their names."""
        body, theta = self.body, temperatures(self.body)
        asked: list[tuple[str, Value, Melt | None]] = [
            (each.boundary, each.value, None)
            for each in loading.on_boundary
            if isinstance(each, Temperature) and levels_bearing(body, each.boundary)
        ]
        asked += [(each.supply.boundary, each.melting, each) for each in self.melts]
        for name, value, melt in asked:
            own = self._on(name)
            wet = (
                melt is None
                or melt.wet
                or not any(
                    (flux > 0).any()
                    for site in own
                    for flux in _fluxes(sites, site, self._at(site, theta), t)
                )
            )
            for site in own:
                surface, goal = site.surface, value.at(site.x, t)
                matrices = np.zeros((len(surface.cells), *[surface.block.shape.size] * 2))
                for batch, matrix in zip(self.batches, conduction, strict=True):
                    if batch.index == surface.index:
                        cells = cells_of(body, batch)
                        inside = np.isin(surface.cells, cells)
                        matrices[inside] = matrix[cells.searchsorted(surface.cells[inside])]
                supplied = sum(_fluxes(sites, site, goal, t), 0 * goal)
                yield (
                    name,
                    Held(
                        body,
                        site,
                        goal,
                        surface.frozen[CONDUCTIVITY],
                        matrices,
                        supplied,
                        wet,
                        pinned,
                    ),
                )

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
