"""What a material does with heat."""

from ..errors import InputError
from ..values import Field, ValueLike

#: The frozen columns. A user's parameter cannot have such a name.
CONDUCTIVITY, CAPACITY, EXPANSION = "thermal-conductivity", "thermal-capacity", "thermal-expansion"
THERMAL = (CONDUCTIVITY, CAPACITY, EXPANSION)
BIRTH_TEMPERATURE = "birth-temperature"
#: Beside those, for a law that follows it.
TEMPERATURE = "present-temperature"


class Thermal:
    """A material's thermal properties. Each is a number, `ByTemperature`, or a frozen `Field`.

    Parameters
    ----------
    conductivity
        In the deformed body.
    capacity
        Per mass.
    expansion
        The natural length changes by exp ∫ expansion dθ, from the temperature of birth.
    """

    def __init__(
        self, conductivity: ValueLike = None, capacity: ValueLike = None, expansion: ValueLike = 0.0
    ) -> None:
        self.conductivity, self.capacity, self.expansion = conductivity, capacity, expansion
        for name, (raw, _) in self.parameters.items():
            if callable(raw) and not isinstance(raw, Field):
                raise InputError(
                    f"a {name[8:]} of the temperature must be given as fa.ByTemperature(f)"
                )

    @property
    def parameters(self) -> dict[str, tuple[ValueLike, str | None]]:
        """Those that were given, by their columns, with the sign that each must have."""
        every = {
            CONDUCTIVITY: (self.conductivity, "positive"),
            CAPACITY: (self.capacity, "positive"),
            EXPANSION: (self.expansion, None),
        }
        return {name: pair for name, pair in every.items() if pair[0] is not None}

    def __repr__(self) -> str:
        return f"Thermal({self.conductivity!r}, {self.capacity!r}, {self.expansion!r})"
