"""Forces on the surface and in the volume, and the two classes from which new ones derive."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, unit
from ..errors import InputError
from ..fem.kinematics import Kinematics
from ..fem.surface import Surface
from ..values import Field, Value, ValueLike


def one_of(value: str, what: str, *options: str) -> str:
    """The value, if it is among the options."""
    if value not in options:
        listed = " or ".join(f'"{option}"' for option in options)
        raise InputError(f"{what} must be {listed}, not {value!r}")
    return value


def boundary_name(boundary: str, owner: object) -> str:
    """The name, if it is one."""
    if not isinstance(boundary, str):
        raise InputError(f"{type(owner).__name__} needs a boundary's name first, not {boundary!r}")
    return boundary


class Load:
    """The base of all forces and constraints."""

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        """Raise `InputError` if the load cannot act at the points x over these times."""

    def __repr__(self) -> str:
        listed = ", ".join(repr(v) for k, v in vars(self).items() if not k.startswith("_"))
        return f"{type(self).__name__}({listed})"


def _slopes(function: Callable[[Array], Array], at: Array, step: Array | float) -> Array:
    """``(out, in, ...)`` by central differences; only the speed of convergence rests on them."""
    nudges = [np.multiply.outer(axis, step * np.ones(at.shape[1:])) for axis in np.eye(len(at))]
    return np.stack([function(at + h) - function(at - h) for h in nudges], axis=1) / (2 * step)


@dataclass(frozen=True)
class Site:
    """Where a surface load acts: current positions and outward area vectors, ``(dim, q, n)``."""

    x: Array
    area: Array
    H: Array
    surface: Surface


class SurfaceLoad(Load):
    """A force on what lies open of a named boundary. Derive from it and write `traction`."""

    def __init__(self, boundary: str) -> None:
        self.boundary = boundary_name(boundary, self)

    def traction(self, x: Array, normal: Array, t: float) -> Array:
        """Force per current area, at current positions with outward unit normals ``(dim, n)``."""
        raise InputError(f"{type(self).__name__} must define traction(self, x, normal, t)")

    def _force(self, site: Site, x: Array, area: Array, t: float) -> Array:
        normal = unit(area).reshape(len(x), -1)
        own = Value(
            Field(lambda x, t: self.traction(x, normal, t)), f"{type(self).__name__}'s traction"
        )
        return own.at(x, t, (len(x),)) * np.linalg.norm(area, axis=0)

    def force(self, site: Site, t: float) -> Array:
        """The force on each point."""
        return self._force(site, site.x, site.area, t)

    def stiffness(self, site: Site, t: float, step: float) -> tuple[Array | None, Array | None]:
        """The force's derivatives by position and by area vector; None for zero."""
        size = np.linalg.norm(site.area, axis=0)
        return (
            _slopes(lambda x: self._force(site, x, site.area, t), site.x, step),
            _slopes(
                lambda a: self._force(site, site.x, a, t), site.area, 1e-6 * size + (size == 0)
            ),
        )


class Pressure(SurfaceLoad):
    """A pressure that follows the surface; positive pushes into the body."""

    def __init__(self, boundary: str, value: ValueLike) -> None:
        super().__init__(boundary)
        self.value = Value(value, f'the Pressure on "{boundary}"')

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        self.value.check(x, times)

    def _force(self, site: Site, x: Array, area: Array, t: float) -> Array:
        return -self.value.at(x, t) * area

    def stiffness(self, site: Site, t: float, step: float) -> tuple[Array | None, Array | None]:
        by_area = np.multiply.outer(-np.eye(len(site.x)), self.value.at(site.x, t))
        if self.value.uniform:
            return None, by_area
        return _slopes(lambda x: self._force(site, x, site.area, t), site.x, step), by_area


class Traction(SurfaceLoad):
    """A force per area, with one entry for each mesh axis. It does not turn with the surface.

    ``area="natural"`` counts the area that the surface has free of stress, so that stretching
    does not change the total; ``area="current"`` counts the deformed area.
    """

    def __init__(self, boundary: str, value: ValueLike, *, area: str = "natural") -> None:
        super().__init__(boundary)
        self.value = Value(value, f'the Traction on "{boundary}"')
        self.area = one_of(area, "a Traction's area", "natural", "current")

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        self.value.check(x, times, (kinematics.dim,))

    def _force(self, site: Site, x: Array, area: Array, t: float) -> Array:
        natural = self.area == "natural"
        size = site.surface.natural_area if natural else np.linalg.norm(area, axis=0)
        return self.value.at(x, t, (len(x),)) * size

    def stiffness(self, site: Site, t: float, step: float) -> tuple[Array | None, Array | None]:
        if self.value.uniform and self.area == "natural":
            return None, None
        return super().stiffness(site, t, step)


class BodyLoad(Load, ABC):
    """A force per mass. Derive from it and write `acceleration`."""

    @abstractmethod
    def acceleration(self, x: Array, t: float) -> Array:
        """Force per mass at the current positions ``(dim, n)``."""

    @property
    def uniform(self) -> bool:
        """Whether it is the same everywhere."""
        return False

    def force(self, x: Array, t: float) -> Array:
        """`acceleration`, checked, at points of any shape."""
        own = Value(Field(self.acceleration), f"{type(self).__name__}'s acceleration")
        return own.at(x, t, (len(x),))

    def stiffness(self, x: Array, t: float, step: float) -> Array:
        """Its derivative by position."""
        return _slopes(lambda moved: self.force(moved, t), x, step)


class Gravity(BodyLoad):
    """A force per mass, with one entry for each mesh axis. It needs a material with a density."""

    def __init__(self, value: ValueLike) -> None:
        self.value = Value(value, "Gravity")

    @property
    def uniform(self) -> bool:
        return self.value.uniform

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        self.value.check(x, times, (kinematics.dim,))

    def acceleration(self, x: Array, t: float) -> Array:
        return self.value.at(x, t, (len(x),))

    force = acceleration
