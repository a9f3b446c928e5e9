"""A list of loads, sorted by kind, and the nodes that its constraints hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown
from ..fem.body import Body
from ..fem.cutting import cut_surfaces, levels_bearing
from ..fem.ledger import Ledger
from ..fem.topology import boundary_nodes, open_facets
from ..mesh.input_mesh import EXPOSED, where
from .axial import AxialForce, AxialLoad, AxialStretch
from .constraints import Constraint, Displacement, Fixed
from .forces import BodyLoad, Gravity, Load, Pressure, SurfaceLoad, Traction

_BUILT_IN = (AxialForce, AxialStretch, Displacement, Gravity, Pressure, Traction)


def listed(items: Any, kind: type, what: str, example: str) -> tuple[Any, ...]:
    """The items as a tuple, each of the given kind."""
    if isinstance(items, kind):
        return (items,)
    if not isinstance(items, Iterable) or isinstance(items, str):
        raise InputError(f"{what} must be a list, such as [{example}], not {items!r}")
    items = tuple(items)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{item!r} does not belong in {what}, which takes such as {example}")
    return items


class Loading:
    """Loads that act together."""

    def __init__(self, loads: Iterable[Load]) -> None:
        self.loads: tuple[Load, ...] = listed(loads, Load, "loads", 'fa.Fixed("base")')
        self.constraints = [load for load in self.loads if isinstance(load, Constraint)]
        self.on_surface = [load for load in self.loads if isinstance(load, SurfaceLoad)]
        self.in_volume = [load for load in self.loads if isinstance(load, BodyLoad)]
        self.axial_forces = [load for load in self.loads if isinstance(load, AxialForce)]
        stretches = [load for load in self.loads if isinstance(load, AxialStretch)]
        if stretches and sum(isinstance(load, AxialLoad) for load in self.loads) > 1:
            raise InputError("give an AxialForce or one AxialStretch, not both: one sets the other")
        if len({load.area for load in self.axial_forces}) > 1:
            raise InputError("the AxialForces must all use the same area")
        self.axial_stretch = stretches[0] if stretches else None
        self.published = any(load.area == "published" for load in self.axial_forces)

    @property
    def steady(self) -> bool:
        """Whether it is certain that no load changes with time."""
        return all(
            type(load) is Fixed or (type(load) in _BUILT_IN and vars(load)["value"].constant)
            for load in self.loads
        )

    @property
    def dead(self) -> bool:
        """Whether it is certain that no force changes as the body moves."""
        return not self.published and all(
            (type(load) is Gravity and load.uniform)
            or (type(load) is Traction and load.value.uniform and load.area == "natural")
            for load in (*self.on_surface, *self.in_volume)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # which carries lambdas, as the standard pickle cannot

        return _unpickled, (cloudpickle.dumps(self.loads),)

    def refuse_weight(self) -> None:
        """For a body with no mass: a force per mass would silently do nothing."""
        for load in self.in_volume:
            name = type(load).__name__
            raise InputError(f"{name} is a force per mass, but no material has a density")

    def _check(self, body: Body, times: Array) -> None:
        for load in self.loads:
            x = body.x
            if isinstance(load, Constraint | SurfaceLoad):
                if load.boundary not in body.boundaries:
                    raise unknown("boundary", load.boundary, boundary_names(body))
                nodes = boundary_nodes(body, load.boundary)
                x = body.node_column("home", nodes) if isinstance(load, Constraint) else x[:, nodes]
            load.check(body.kinematics, body.absolute(x), times)
        for name in {constraint.boundary for constraint in self.constraints}:
            if cut_surfaces(body, name):
                raise InputError(eroded_support(name, levels_bearing(body, name)[0].boundary))

    def applied(self, body: Body, times: Array) -> Body:
        """The body, with the homes of boundaries that are held "as is" moved to where they are.

        Raises `InputError` for a load that cannot act on it over these times.
        """
        self._check(body, times)
        for load in self.constraints:
            if isinstance(load, Fixed) and load.as_is:
                axes = load.held(body.kinematics.dim)[:, None]
                nodes, home = boundary_nodes(body, load.boundary), body.nodes["home"].copy()
                home[axes, body.ids[nodes]] = body.x[axes, nodes]
                body = replace(body, nodes=Ledger({**body.nodes.columns, "home": home}))
        for t in {times[0], times[len(times) // 2], times[-1]}:
            self.targets(body, float(t))
        return body

    def supports(self, body: Body) -> Iterator[tuple[Constraint, Array, Array]]:
        """Each constraint that holds live nodes, with its axes and those nodes."""
        for constraint in self.constraints:
            nodes = boundary_nodes(body, constraint.boundary)
            if len(nodes):
                yield constraint, constraint.held(body.kinematics.dim), nodes

    def targets(self, body: Body, t: float) -> Array:
        """``(dim, nodes)``: where coordinates are held at t, and NaN where they are free."""
        target = np.full(body.x.shape, np.nan)
        for count, (constraint, axes, nodes) in enumerate(self.supports(body)):
            home, place = body.node_column("home", nodes), np.ix_(axes, nodes)
            own = home[axes] + constraint.displacement(body.absolute(home), t)
            if count:
                clash = np.abs(own - target[place]) > 1e-9 * np.ptp(body.x, axis=1).max()
                for node in nodes[clash.any(axis=0)][:1]:
                    raise InputError(
                        f"{constraint!r} and another constraint hold the node at "
                        f"{where(body.absolute(body.x[:, node]))} in different places at "
                        f"t = {t:.6g}; give one of them fewer axes"
                    )
            target[place] = own
        if body.kinematics.hoops:
            target[0, body.x[0] == 0] = 0  # the axis cannot open
        return target


class Pinned(Loading):
    """No forces, and coordinates held at given places ``(dim, nodes)``; NaN is free."""

    def __init__(self, target: Array, stretch: float | None = None) -> None:
        super().__init__([] if stretch is None else [AxialStretch(stretch)])
        self._target = target

    def targets(self, body: Body, t: float) -> Array:
        return self._target


def boundary_names(body: Body) -> list[str]:
    """The names to list in a message."""
    return [name for name in body.boundaries if name != EXPOSED]


def buried(body: Body, name: str) -> bool:
    """Whether cells cover all of a boundary, so that nothing can act on it from outside."""
    covered = bool(body.boundaries[name].size) and not open_facets(body, name).size
    return covered and not levels_bearing(body, name)


def eroded_support(name: str, front: str) -> str:
    """Why a constraint cannot act on a boundary that ablates through cells."""
    how = "ablates" if name == front else f'lies on "{front}", which ablates'
    return (
        f'"{name}" {how} through cells, so it has no nodes to hold; hold another boundary, or '
        "ablate one that leaves the held faces out"
    )


def _unpickled(data: bytes) -> Loading:
    import cloudpickle

    return Loading(cloudpickle.loads(data))
