"""Supports: boundaries that are held or moved."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from ..arrays import Array
from ..errors import GrowthError, InputError
from ..fem.kinematics import Kinematics
from ..values import Value, ValueLike
from .forces import Load, boundary_name


class Constraint(Load):
    """Holds some coordinates of a boundary's nodes at home + `displacement`.

    A node's home is its mesh position. A node born later has the home from which the
    displacement leads to its birthplace, so it follows the changes from its birth on.
    """

    def __init__(self, boundary: str, axes: Sequence[int] | None) -> None:
        self.boundary = boundary_name(boundary, self)
        listed = [axes] if isinstance(axes, Integral) else axes
        if listed is not None and not (
            isinstance(listed, tuple | list | np.ndarray)
            and all(isinstance(axis, Integral) and int(axis) >= 0 for axis in listed)
            and 0 < len(listed) == len(set(listed))
        ):
            raise InputError(
                f"axes must be distinct mesh axes, such as (0,) or (0, 1), not {axes!r}"
            )
        self.axes = None if listed is None else tuple(int(axis) for axis in listed)

    def held(self, dim: int) -> Array:
        """The mesh axes that it holds."""
        return np.arange(dim) if self.axes is None else np.array(self.axes)

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        if max(self.held(kinematics.dim)) >= kinematics.dim:
            raise InputError(f"{self!r}: the mesh has only the axes {tuple(range(kinematics.dim))}")

    def displacement(self, home: Array, t: float) -> Array:
        """``(held axes, n)`` for nodes whose homes are ``(dim, n)``."""
        return np.zeros((len(self.held(len(home))), home.shape[1]))

    def home_of(self, x: Array, guess: Array, t: float) -> Array:
        """Homes from which the displacement at t leads to x. Free axes keep the guess."""
        axes, home = self.held(len(x)), guess.copy()
        size = np.abs(x).max(initial=0) + np.abs(guess).max(initial=0)
        step = 1e-7 * (np.ptp(x, axis=1).max() or size or 1.0) + 1e-11 * size
        for _ in range(30):
            moved = self.displacement(home, t)
            miss = home[axes] + moved - x[axes]
            if np.abs(miss).max(initial=0) <= 1e-15 * size:
                return home
            nudges = step * np.eye(len(x))[axes][:, :, None]
            slope = np.array([self.displacement(home + h, t) - moved for h in nudges]).T / step
            home[axes] -= (np.linalg.pinv(slope + np.eye(len(axes))) @ miss.T[..., None])[..., 0].T
        if np.abs(miss).max() > 1e-11 * size:
            raise GrowthError(f'new nodes on "{self.boundary}" cannot follow its Displacement')
        return home


class Fixed(Constraint):
    """Holds a boundary at zero displacement, along all mesh axes or along ``axes``.

    With ``as_is=True`` it holds the boundary where it stands when the run starts, as a clamp
    closed on a part that has already deformed.
    """

    def __init__(
        self, boundary: str, axes: Sequence[int] | None = None, *, as_is: bool = False
    ) -> None:
        super().__init__(boundary, axes)
        self.as_is = bool(as_is)


class Displacement(Constraint):
    """Moves a boundary. The value has one entry for each of ``axes``, by default all mesh axes.

    A `Field` is given the nodes' mesh positions.
    """

    def __init__(self, boundary: str, value: ValueLike, axes: Sequence[int] | None = None) -> None:
        super().__init__(boundary, axes)
        self.value = Value(value, f'the Displacement of "{boundary}"')

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        super().check(kinematics, x, times)
        self.value.check(x, times, (len(self.held(kinematics.dim)),))

    def displacement(self, home: Array, t: float) -> Array:
        return self.value.at(home, t, (len(self.held(len(home))),))
