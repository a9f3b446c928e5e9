"""The frozen history that all states of a run share."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array


class Ledger:
    """Named columns whose last axis runs over rows.

    A body knows how many rows are its own, and a step writes only past those. What a failed step
    wrote is thus overwritten, and nothing that an earlier state reads ever changes. Each run
    starts on a copy, so a ledger has one writer.
    """

    def __init__(self, columns: Mapping[str, Array] | None = None) -> None:
        self.columns = dict(columns or {})

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def write(self, start: int, columns: Mapping[str, Array]) -> int:
        """Put rows at ``start``, and return the number of the next row."""
        stop = start
        for name, rows in columns.items():
            stop = start + rows.shape[-1]
            old = self.columns.get(name, rows[..., :0])
            if stop > old.shape[-1]:
                grown = np.zeros((*rows.shape[:-1], stop + stop // 4 * (start > 0)), rows.dtype)
                grown[..., : old.shape[-1]] = old
                self.columns[name] = old = grown
            old[..., start:stop] = rows
        return stop

    def take(self, rows: Array) -> dict[str, Array]:
        """A copy of some rows."""
        return {name: column.take(rows, axis=-1) for name, column in self.columns.items()}
