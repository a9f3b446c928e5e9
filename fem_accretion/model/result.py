"""The states of a run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, overload

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown
from ..solver.statistics import Statistics
from .state import State

#: The quantities that `Result.history` knows by name.
QUANTITIES = (
    *("time", "cells", "volume", "mass", "accreted_mass", "ablated_mass"),
    *("axial_stretch", "axial_force", "heat"),
)


class Result(Sequence[State]):
    """A sequence of states.

    Attributes
    ----------
    statistics
        What the run cost.
    unstable_at
        With ``stability="stop"``, the time at which stability was lost; otherwise None.
    error
        With a ``tolerance``, the estimate of the relative error from the steps; otherwise None.
    """

    def __init__(
        self,
        states: Iterable[State],
        statistics: Statistics | None = None,
        unstable_at: float | None = None,
        error: float | None = None,
    ) -> None:
        self._states, self.error = tuple(states), error
        self.statistics, self.unstable_at = statistics or Statistics(), unstable_at

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> "Result": ...
    def __getitem__(self, index: int | slice) -> "State | Result":
        if isinstance(index, slice):
            return Result(self._states[index], self.statistics, self.unstable_at, self.error)
        return self._states[index]

    def __len__(self) -> int:
        return len(self._states)

    def __repr__(self) -> str:
        if not self:
            return "Result(no states)"
        return (
            f"Result({len(self)} states, t from {self[0].time:.6g} to {self.final.time:.6g}, "
            f"{self.final.cells} cells at the end, {self.statistics.iterations} Newton iterations, "
            f"{self.statistics.seconds:.3g} s"
            + (")" if self.unstable_at is None else "; stopped where stability is lost)")
        )

    @property
    def final(self) -> State:
        """The last state."""
        if not self:
            raise InputError("the run reached no state")
        return self._states[-1]

    @property
    def times(self) -> Array:
        """The states' times."""
        return np.array([state.time for state in self])

    def at(self, time: float) -> State:
        """The state at one of `times`."""
        times = self.times
        gaps = np.abs(times - time)
        if not gaps.min(initial=np.inf) <= 1e-9 * np.abs(times).max(initial=0):
            near = f"; the nearest is at {times[gaps.argmin()]:.6g}" if len(times) else ""
            raise InputError(f"no state was kept at t = {time:.6g}{near}")
        return self[int(gaps.argmin())]

    def history(self, quantity: str | Callable[[State], Any]) -> Array:
        """A quantity at each of `times`: a function of a state, or a name such as "mass"."""
        if callable(quantity):
            return np.array([quantity(state) for state in self])
        if quantity not in QUANTITIES:
            raise unknown("quantity", quantity, QUANTITIES, "give a function of a state, or one of")
        return np.array([getattr(state, quantity) for state in self])
