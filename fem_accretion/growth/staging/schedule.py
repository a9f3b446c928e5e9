"""When each cell of the input mesh is born and removed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.input_mesh import InputMesh
from ..processes import Activation, CellTimes, Deactivation, Process


def cell_times(schedule: CellTimes, input_mesh: InputMesh, what: str, default: float) -> Array:
    """A schedule as one time for each cell."""

    def numbers(raw: Any, count: int) -> Array:
        try:
            times = np.asarray(raw, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be times, not {raw!r}") from None
        if times.shape not in ((), (count,)):
            raise InputError(
                f"{what} needs one time for each of {count} cells, not the shape {times.shape}"
            )
        if np.isnan(times).any():
            raise InputError(f"{what} holds NaN; use np.inf for never")
        return np.broadcast_to(times, count).copy()

    if not isinstance(schedule, Mapping):
        function: Callable[[Array], Any] = schedule if callable(schedule) else lambda _: schedule
        return numbers(function(input_mesh.centroids), input_mesh.count)
    times = np.full(input_mesh.count, default)
    for name, time in schedule.items():
        cells = input_mesh.region(name)
        own = numbers(time, len(cells))
        if ((times[cells] != default) & (times[cells] != own)).any():
            raise InputError(f'{what}: the region "{name}" overlaps one with another time')
        times[cells] = own
    return times


class Schedule:
    """The times of all Activations and Deactivations. It is true if there are any.

    Attributes
    ----------
    birth, death
        For each cell; −∞ is before all times, and ∞ is never.
    parent
        The number of each cell's Activation, or −1.
    """

    def __init__(self, growth: Sequence[Process], mesh: InputMesh) -> None:
        self.activations = [each for each in growth if isinstance(each, Activation)]
        self.deactivations = [each for each in growth if isinstance(each, Deactivation)]
        self.birth, self.death = np.full((2, mesh.count), [[-np.inf], [np.inf]])
        self.parent = np.full(mesh.count, -1)
        for number, activation in enumerate(self.activations):
            times = cell_times(activation.birth, mesh, "an Activation's birth", -np.inf)
            if (np.isfinite(times) & np.isfinite(self.birth)).any():
                raise InputError(
                    "two Activations give a time to one cell; use -np.inf in one of them"
                )
            own = np.isfinite(times) | ((times > 0) & ~np.isfinite(self.birth))
            self.birth[own], self.parent[own] = times[own], number
        for deactivation in self.deactivations:
            times = cell_times(deactivation.death, mesh, "a Deactivation's death", np.inf)
            self.death = np.minimum(self.death, times)
        for cell in np.flatnonzero(np.isfinite(self.birth) & (self.death < self.birth))[:1]:
            raise InputError(
                f"cell {cell} is removed at t = {self.death[cell]:g}, "
                f"before its birth at {self.birth[cell]:g}"
            )

    def __bool__(self) -> bool:
        return bool(self.activations or self.deactivations)

    @property
    def times(self) -> Array:
        """When cells are born or removed."""
        times = np.concatenate([self.birth, self.death])
        return np.unique(times[np.isfinite(times)])
