"""All the loads of a problem, and which of them act when."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .load import Load, window
from .loading import Loading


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


class LoadStages:
    """A `Loading` for each span between the ``times`` at which a load starts or ends."""

    def __init__(self, loads: Iterable[Load], fronts: Sequence[str] = ()) -> None:
        self.loads: tuple[Load, ...] = listed(loads, Load, "loads", 'fa.Fixed("base")')
        ends = np.reshape([window(load) for load in self.loads], (-1, 2))
        self.times = np.unique(ends[np.isfinite(ends)])
        self.loadings = [
            Loading(
                [self.loads[k] for k in np.flatnonzero((ends.T[0] <= t) & (t < ends.T[1]))], fronts
            )
            for t in (-np.inf, *self.times)
        ]

    def at(self, t: float) -> Loading:
        """The loads that act at t, and just after."""
        return self.loadings[self.times.searchsorted(t, "right")]

    def over(self, times: Array, slack: float) -> Iterator[tuple[Loading, Array]]:
        """Each loading that acts at some of these times, with those and the one that ends it."""
        stages = self.times.searchsorted(times + slack, "right")
        for stage, first, count in zip(
            *np.unique(stages, return_index=True, return_counts=True), strict=True
        ):
            yield self.loadings[stage], times[first : first + count + 1]
