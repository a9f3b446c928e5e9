"""What all forces and supports share: the time during which they act, and their checks."""

from numbers import Real

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fem.body import Body
from ..fem.kinematics import Kinematics

#: A load acts for start ≤ t < end. None is always.
During = tuple[float | None, float | None] | None
ALWAYS = (-np.inf, np.inf)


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
    """The base of all forces and supports."""

    # A default, since a user's class need not call `__init__`.
    _during: tuple[float, float] = ALWAYS

    def __init__(self, *, during: During = None) -> None:
        if during is None:
            return
        pair = list(during) if isinstance(during, tuple | list | np.ndarray) else []
        ends = [open_ if end is None else end for end, open_ in zip(pair, ALWAYS, strict=False)]
        if len(pair) != 2 or not all(isinstance(e, Real) for e in ends) or not ends[0] < ends[1]:
            raise InputError(
                f"{type(self).__name__}'s during must be (start, end), with the start first, such "
                f"as (1.0, np.inf); not {during!r}"
            )
        self._during = float(ends[0]), float(ends[1])

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        """Raise `InputError` if the load cannot act at the points x over these times."""

    def _reaches(self, body: Body) -> bool:
        """Whether a body has anything for it to act on."""
        return bool(body.cell_count)

    def __repr__(self) -> str:
        listed = [
            f"{key}={value!r}" if isinstance(value, bool) else repr(value)
            for key, value in vars(self).items()
            if not key.startswith("_") and value is not None and value is not False
        ]
        if self._during != ALWAYS:
            listed.append("during=({:g}, {:g})".format(*self._during))
        return f"{type(self).__name__}({', '.join(listed)})"


def window(load: Load) -> tuple[float, float]:
    """When a load starts and ends."""
    return load._during


def reaches(load: Load, body: Body) -> bool:
    """Whether a body has anything for a load to act on."""
    return load._reaches(body)
