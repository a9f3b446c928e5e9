"""Loads along the axis of a cylinder or a bar."""

from ..arrays import Array
from ..errors import InputError
from ..fem.kinematics import Kinematics
from ..values import Value, ValueLike
from .load import During, Load, one_of


class AxialLoad(Load):
    """A load on the axial stretch."""

    value: Value

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        if not kinematics.axial:
            raise InputError(
                f'{type(self).__name__} needs "cylinder" or "bar"; in "{kinematics.name}" '
                "load an end with a Displacement or a Traction"
            )
        for t in times:
            self.value.now(float(t))


class AxialForce(AxialLoad):
    """The force ∫ σzz over the material's section; the ends are open, and tension is positive.

    ``area="published"`` weighs the stress as Pradhan and Yavari do, to reproduce their tables; it
    is for cylinders only. docs/theory.md gives the difference.
    """

    def __init__(self, value: ValueLike, area: str = "current", *, during: During = None) -> None:
        super().__init__(during=during)
        self.value = Value(value, "the AxialForce")
        self.area = one_of(area, "an AxialForce's area", "current", "published")

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        super().check(kinematics, x, times)
        if self.area == "published" and kinematics.dim != 1:
            raise InputError('area="published" is defined for a "cylinder" only')


class AxialStretch(AxialLoad):
    """The stretch λz = dz/dZ of the initial body's length."""

    def __init__(self, value: ValueLike, *, during: During = None) -> None:
        super().__init__(during=during)
        self.value = Value(value, "the AxialStretch", "positive")
