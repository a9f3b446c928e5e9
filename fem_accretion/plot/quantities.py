"""From a quantity's name to its values, its label and the size of its rounding errors."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown
from ..fem import sampling
from ..fem.batch import batches
from ..fem.body import Body
from ..fem.kinematics import Kinematics
from ..model.internal import body_of
from ..model.state import State

_TENSORS = {"stress": "σ", "elastic_stretch": "V", "metric": "G"}
_VECTORS = {"displacement": "u", "velocity": "v", "label": "X"}
_WORDS = {"von_mises": "von Mises stress", "attachment_time": "time of attachment"}
_ASCII = str.maketrans("tp", "θφ")
#: Differences below this share of a field's size are lost in the solver's tolerance.
RESOLUTION = 1e-7
#: Strains below this are rounding.
STRAIN = 1e-11


@dataclass(frozen=True)
class Quantity:
    """One scalar of a field: a component, or with no ``index`` the value or the length."""

    field: str
    index: tuple[int, ...] = ()
    symbol: str = ""

    @property
    def words(self) -> str:
        """The field's name in words."""
        return _WORDS.get(self.field, self.field.replace("_", " "))

    @property
    def label(self) -> str:
        """For an axis or a colour bar."""
        return f"{self.words} {self.symbol}".strip()

    @property
    def signed(self) -> bool:
        """Whether zero is the middle of its scale."""
        directed = self.field in ("stress", "displacement", "velocity") and bool(self.index)
        return directed or self.field == "pressure"

    @property
    def magnitude(self) -> bool:
        """Whether zero is the foot of its scale."""
        return self.field == "von_mises" or (self.field in _VECTORS and not self.index)

    def pick(self, values: Array) -> Array:
        """This scalar, from the values of the whole field."""
        if self.field in _VECTORS and not self.index:
            return np.linalg.norm(values, axis=0)
        return values[self.index]

    def noise(self, state: State) -> float:
        """How much of it can be rounding."""
        body = body_of(state)
        if not state.cells:
            return 0.0
        if self.field == "stress" or self.field in sampling.OF_STRESS:
            return RESOLUTION * np.abs(state.field("stress")).max() + STRAIN * modulus(body)
        values = state.field(self.field)
        if self.field in ("displacement", "velocity"):
            length = body.extent / ((abs(state.time) or 1.0) if self.field == "velocity" else 1.0)
            return RESOLUTION * np.abs(values).max() + STRAIN * length
        # Clocks and map coordinates are large, and their small differences are real.
        share = 1e-13 if self.field in ("attachment_time", "label") else 100 * STRAIN
        return share * np.abs(values).max()


def modulus(body: Body) -> float:
    """The greatest shear modulus in the body."""
    return max((float(np.max(batch.modulus)) for batch in batches(body)), default=0.0)


def without_noise(values: Array, noise: float) -> Array:
    """The values, but exactly zero or exactly even where they differ from that by noise only."""
    known = values[np.isfinite(values)]
    if not known.size or np.ptp(known) > 2 * noise:
        return values
    level = 0.0 if np.abs(known).max() <= 2 * noise else known.mean()
    return np.where(np.isfinite(values), level, values)


def axis_names(kinematics: Kinematics) -> list[str]:
    """The names of the mesh's axes."""
    return [kinematics.stress_axes[axis] for axis in kinematics.axes]


def require_state(state: object, caller: str) -> None:
    """Refuse anything but a `State`."""
    if not isinstance(state, State):
        raise InputError(
            f"{caller} needs a State, such as result.final, not {type(state).__name__}"
        )


def parse(name: object, kinematics: Kinematics) -> list[Quantity]:
    """What a name stands for: one quantity, or the three normal components of a tensor."""
    fields = [*sampling.FIELDS, *sampling.OF_STRESS]
    if isinstance(name, str) and name in _TENSORS:
        return [_component(name, axis * 2, kinematics) for axis in kinematics.stress_axes]
    if isinstance(name, str) and name in fields:
        return [Quantity(name, symbol=f"$|{_VECTORS[name]}|$" if name in _VECTORS else "")]
    stem, _, suffix = str(name).rpartition("_")
    if stem in _TENSORS or stem in _VECTORS:
        return [_component(stem, suffix, kinematics)]
    example = f"stress_{kinematics.stress_axes[0] * 2}"
    raise unknown("quantity", name, fields, f'give a component such as "{example}", or one of')


def parse_one(name: object, kinematics: Kinematics) -> Quantity:
    """The one scalar that a name stands for."""
    found = parse(name, kinematics)
    if len(found) > 1:
        listed = ", ".join(f'"{name}_{axis * 2}"' for axis in kinematics.stress_axes)
        raise InputError(f'"{name}" is a tensor; choose a component, such as {listed}')
    return found[0]


def _component(field: str, suffix: str, kinematics: Kinematics) -> Quantity:
    axes = list(kinematics.stress_axes) if field in _TENSORS else axis_names(kinematics)
    letters, count = suffix.translate(_ASCII), 2 if field in _TENSORS else 1
    if len(letters) != count or not set(letters) <= set(axes):
        raise InputError(
            f'no quantity "{field}_{suffix}"; in "{kinematics.name}" the {field} takes '
            f"{('one', 'two')[count - 1]} of the axes {', '.join(axes)}, "
            f'as in "{field}_{axes[0] * count}"'
        )
    symbol = f"${(_TENSORS | _VECTORS)[field]}_{{{letters}}}$"
    return Quantity(field, tuple(axes.index(letter) for letter in letters), symbol)
