"""A total force."""

from numpy.typing import ArrayLike

from ..arrays import Array
from ..fem.body import Body
from ..fem.kinematics import Kinematics
from ..values import Value, ValueLike
from .load import During, Load
from .places import Place


class Force(Load):
    """A total force, with one entry for each mesh axis. It does not turn.

    It is spread evenly over the open stress-free area of a named boundary, or equally over named
    points, or it acts on the material at a mesh position. It is counted as reactions are: per
    initial length in a section, and over the whole ring in a body of revolution.
    """

    def __init__(self, where: str | ArrayLike, value: ValueLike, *, during: During = None) -> None:
        super().__init__(during=during)
        self.place = Place(where, "Force")
        self.value = Value(value, f'the Force on "{self.place.name}"')

    def check(self, kinematics: Kinematics, x: Array, times: Array) -> None:
        for t in times:
            self.value.now(float(t), (kinematics.dim,))

    def _reaches(self, body: Body) -> bool:
        return bool(self.place.shares(body))
