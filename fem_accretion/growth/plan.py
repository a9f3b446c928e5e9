"""All the growth of a problem, checked against its mesh."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown
from ..fem.birth import check_prestretch
from ..fem.body import NO_FACETS, Body, Level, facet_codes
from ..fem.cutting import levels_bearing
from ..fem.sampling import boundary_points
from ..fem.topology import boundary_nodes, facet_nodes, grouped, open_facets
from ..loads.forces import SurfaceLoad
from ..loads.loading import Loading, boundary_names, buried, eroded_support
from ..materials.models import Material
from ..mesh.sizes import Sizes
from ..values import Value
from .ablation.conforming import conformed
from .ablation.erosion import Wear, eroded
from .ablation.trimming import trimmed
from .accretion.layer import Deposit, Layer, laid
from .loose_pieces import without_loose_pieces
from .processes import Ablation, Accretion, NetSpeed, Process
from .staging.room import require_room
from .staging.schedule import Schedule
from .staging.staged_mesh import Relax, StagedMesh, removed, require_footing
from .thrust import Impact, Recoil


class Plan:
    """What joins and leaves the body, where and when."""

    def __init__(self, mesh: StagedMesh, growth: Sequence[Process], loading: Loading) -> None:
        self.mesh, self.loading, self.schedule = mesh, loading, Schedule(growth, mesh.input)
        self.accretions = [each for each in growth if isinstance(each, Accretion)]
        self.ablations = [each for each in growth if isinstance(each, Ablation)]
        self.deposits: list[Deposit] = []
        self.wear: list[Wear] = []
        self.thrusts: list[SurfaceLoad] = []
        for front in growth:
            if isinstance(front, Accretion | Ablation):
                mesh.input.require_boundary(front.boundary)
        for accretion in self.accretions:
            self._add_accretion(accretion)
        for name in dict.fromkeys(each.boundary for each in self.ablations):
            self._add_ablation(name)

    def _add_accretion(self, accretion: Accretion) -> None:
        name, mesh = accretion.boundary, self.mesh
        material = accretion.material
        if material is None:
            cells = mesh.input.boundaries[name][0]
            below = np.unique(mesh.material_of[cells])
            lives = zip(self.schedule.activations, self.schedule.births[:, cells], strict=True)
            if len(below) > 1 or any(
                each.material is not None and np.isfinite(births).any() for each, births in lives
            ):
                raise InputError(
                    f'"{name}" lies on several materials, now or later; give its Accretion a '
                    "material="
                )
            material = mesh.materials[below[0]]
        opposed = [each.speed for each in self.ablations if each.boundary == name]
        if opposed and (
            accretion.speed is None or sum(e.boundary == name for e in self.accretions) > 1
        ):
            raise InputError(
                f'"{name}" ablates, so it can have only one Accretion, and with a speed'
            )
        rate = (
            accretion.velocity if accretion.speed is None else NetSpeed([accretion.speed], opposed)
        )
        assert rate is not None
        sizes = Sizes.of(
            mesh.input.facet_corners(mesh.input.boundaries[name]), mesh.input.shape.degree
        )
        self.deposits.append(Deposit(name, rate, material, accretion.prestretch, sizes))
        self.thrusts.append(Impact(name, rate, material, accretion.prestretch))

    def _add_ablation(self, name: str) -> None:
        own = [each for each in self.ablations if each.boundary == name]
        if len({each.measure for each in own}) > 1:
            raise InputError(f'the Ablations on "{name}" must use the same measure')
        if self.mesh.kinematics.dim > 1 and any(
            c.boundary == name for c in self.loading.constraints
        ):
            raise InputError(eroded_support(name, name))
        opposed = [each.speed for each in self.accretions if each.boundary == name and each.speed]
        speed, natural = (
            NetSpeed([each.speed for each in own], opposed),
            own[0].measure == "natural",
        )
        self.wear.append(Wear(name, speed, natural))
        self.thrusts.append(Recoil(name, speed, natural))

    @property
    def materials(self) -> list[Material]:
        """Every material that the body can come to hold."""
        own = [each.material for each in self.schedule.activations if each.material is not None]
        return [*self.mesh.materials, *own, *(deposit.material for deposit in self.deposits)]

    def initial(self, t: float, slack: float) -> Body:
        """The body at the start: the cells born before t, or those born at t if there are none."""
        cells = self.schedule.first < t - slack
        if not cells.any():
            cells = self.schedule.first <= t + slack
        mesh = self.mesh
        for each, own in zip(self.schedule.activations, self.schedule.due(t + slack), strict=True):
            mesh = mesh.of(each, own)
        body = mesh.empty()
        if not cells.any():
            return body
        body, mass = mesh.with_cells(body, np.flatnonzero(cells), body.nodes["label"], t, 0, None)
        return body.moved(initial_mass=mass)

    def check(self, body: Body, times: Array) -> None:
        """Raise `InputError` for growth that cannot act on this body over these times."""
        dim, everywhere = body.kinematics.dim, self.mesh.input.centroids

        def front(name: str) -> Array:
            if name not in body.boundaries:
                raise unknown("boundary", name, boundary_names(body), "the state has")
            return body.absolute(body.x[:, boundary_nodes(body, name)])

        for each in (*self.accretions, *self.ablations, *self.loading.on_surface):
            name = vars(each)["boundary"]
            if not self.schedule and name in body.boundaries and buried(body, name):
                raise InputError(
                    f'"{name}" lies inside the body, so its {type(each).__name__} would do nothing'
                )
        for ablation in self.ablations:
            ablation.speed.check(front(ablation.boundary), times)
        for wear in self.wear if dim > 1 else ():
            self._check_supports(body, wear, times)
        for accretion, deposit in zip(self.accretions, self.deposits, strict=True):
            x = front(accretion.boundary)
            if accretion.speed is not None:
                accretion.speed.check(x, times)
            if accretion.velocity is not None:
                accretion.velocity.check(x, times, (dim,))
            _check_birth(deposit.material, deposit.prestretch, x, times)
        for activation, births in zip(self.schedule.activations, self.schedule.births, strict=True):
            born = (births > times[0]) & (births <= times[-1])
            mesh = self.mesh.of(activation, born)
            for kind in np.unique(mesh.material_of[born]):
                cells = born & (mesh.material_of == kind)
                when = np.unique(births[cells])
                _check_birth(
                    mesh.materials[kind], activation.prestretch, everywhere[:, cells], when
                )

    def _check_supports(self, body: Body, wear: Wear, times: Array) -> None:
        """Refuse a support on facets that will wear away, be they born already or not."""
        mesh = self.mesh.input
        for name in {constraint.boundary for constraint in self.loading.constraints}:
            x = body.absolute(_middles(body, _shared(body, name, wear.boundary)))
            if self.schedule and name in mesh.boundaries:
                x = np.hstack([x, mesh.middles(name, wear.boundary)])
            for t0, t1 in pairwise(times) if x.size else ():
                if wear.speed.integral(x, t0, t1).any():
                    raise InputError(eroded_support(name, wear.boundary))

    def ablate(self, body: Body, t0: float, t1: float) -> Body:
        """Remove what the fronts pass from t₀ to t₁."""
        before = body
        for wear in self.wear:
            if body.cell_count:
                body = (trimmed if body.kinematics.dim == 1 else eroded)(body, wear, t0, t1)
        if body is before or body.kinematics.dim == 1:
            return body
        for constraint in self.loading.constraints:
            for level in levels_bearing(body, constraint.boundary):
                if _worn(before, body, level, constraint.boundary):
                    raise InputError(eroded_support(constraint.boundary, level.boundary))
        return without_loose_pieces(before, body, self.loading, t1, ablating=True)

    def place(self, body: Body, t0: float, t1: float) -> tuple[Body, list[Layer]]:
        """Lay a layer on each front that grows from t₀ to t₁."""
        for deposit in self.deposits:
            cut = levels_bearing(body, deposit.boundary)
            if cut and _grows(deposit, body, t0, t1):
                body = conformed(body, [level.boundary for level in cut], t1)
        layers = []
        for deposit in self.deposits:
            if body.cell_count and (layer := laid(body, deposit, self.loading, t0, t1)):
                body = layer.body
                layers.append(layer)
        return body, layers

    def remove(self, body: Body, t: float, slack: float) -> Body:
        """Remove the cells of the input mesh whose time has come."""
        after = removed(body, self.schedule.dead(t + slack), t) if self.schedule else body
        return (
            body
            if after is body
            else without_loose_pieces(body, after, self.loading, t, ablating=False)
        )

    def activate(self, body: Body, t: float, slack: float, relax: Relax) -> Body:
        """Add the cells of the input mesh whose time has come."""
        if not self.schedule.activations:
            return body
        before = body
        due = self.schedule.due(t + slack, self.mesh.vacant_since(body))
        for each, cells in zip(self.schedule.activations, map(np.flatnonzero, due), strict=True):
            if len(cells):
                require_room(body, self.mesh, cells, t)
                body = self.mesh.of(each, cells).born(
                    body, cells, t, each.placement, each.prestretch, self.loading, relax
                )
        if body is not before and (before.cell_count or self.loading.constraints):
            require_footing(body, before.layers, t, self.loading)
        return body


def _shared(body: Body, name: str, other: str) -> Array:
    """The open facets that bear both names."""
    if name not in body.boundaries:
        return NO_FACETS
    facets = open_facets(body, name)
    return facets[:, np.isin(facet_codes(facets), facet_codes(body.boundaries[other]))]


def _middles(body: Body, facets: Array) -> Array:
    nodes = [facet_nodes(body, *each) for each in grouped(body, facets)]
    return np.hstack([body.x[:, :0], *(body.x[:, each].mean(axis=1) for each in nodes)])


def _worn(before: Body, after: Body, level: Level, name: str) -> bool:
    """Whether a front has left a whole facet of its own that bears another name."""
    ahead = after.ids[after.levels[level] >= 0]
    started = before.ids if level not in before.levels else before.ids[before.levels[level] <= 0]
    passed = np.isin(before.ids, started) & ~np.isin(before.ids, ahead)
    facets = grouped(before, _shared(before, name, level.boundary))
    return any(passed[facet_nodes(before, *each)].all(axis=0).any() for each in facets)


def _grows(deposit: Deposit, body: Body, t0: float, t1: float) -> bool:
    x = body.absolute(boundary_points(body, deposit.boundary))
    if isinstance(deposit.rate, NetSpeed):
        return bool(deposit.rate.integral(x, t0, t1).any())
    return bool(deposit.rate.integral(x, t0, t1, (len(x),)).any())


def _check_birth(material: Material, prestretch: Value | None, x: Array, times: Array) -> None:
    if not x.size:
        return
    material.check(x, times)
    if prestretch is not None:
        for t in times if prestretch.uniform and not prestretch.constant else times[:1]:
            check_prestretch(
                prestretch.at(x[:, :1] if prestretch.uniform else x, float(t), (3, 3)), material
            )
