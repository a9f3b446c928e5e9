"""The one number of a process for which it meets a measurement."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.problem import Problem
from ..model.result import Result
from ..values import Table
from .history import fit_history
from .workers import ExecutorLike


@dataclass(frozen=True, eq=False)
class Calibration:
    """The best ``value`` that `calibrate` found, and the run with it. The rest is as in `Fit`."""

    value: float
    result: Result
    misfit: float
    reached: bool
    message: str
    runs: int


def _of_first(build: Callable[[float], Problem], table: Table) -> Problem:
    return build(float(table.values[0]))


def _less(measure: Callable[[Result], ArrayLike], measured: ArrayLike, result: Result) -> ArrayLike:
    found = np.asarray(measure(result), float)
    if found.size != np.size(measured):
        raise InputError(
            f"measure gives {found.size} numbers, and {np.size(measured)} are measured"
        )
    return found.ravel() - np.ravel(measured)


def calibrate(
    build: Callable[[float], Problem],
    measure: Callable[[Result], ArrayLike],
    measured: ArrayLike,
    guess: float,
    times: ArrayLike,
    *,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    tolerance: float | None = None,
    executor: ExecutorLike = "processes",
) -> Calibration:
    """Find the value, such as an inherent strain, at which a run gives what was measured.

    Parameters
    ----------
    build
        Makes the `Problem` for a value.
    measure, measured
        What a `Result` gives, and what it should: one number, or several to fit by least squares.
    tolerance
        The root mean square misfit that counts as reached; by default 1% of what is measured.
    times, bounds, executor
        As for `fit_history`.
    """
    if not callable(build) or not callable(measure):
        raise InputError("build and measure must be functions: number → Problem and Result → array")
    if not isinstance(guess, Real) or not np.isfinite(float(guess)) or np.shape(bounds) != (2,):
        raise InputError("the guess must be a number, and the bounds (least, greatest)")
    if tolerance is None:
        tolerance = 0.01 * float(np.sqrt(np.mean(np.square(measured)))) or None
    # A history of two values, of which the second is held and has no part.
    fit = fit_history(
        partial(_of_first, build),
        partial(_less, measure, measured),
        Table([0, 1], [guess, 0]),
        times,
        bounds=([bounds[0], 0], [bounds[1], 0]),
        tolerance=tolerance,
        executor=executor,
    )
    value = float(fit.history.values[0])
    return Calibration(value, fit.result, fit.misfit, fit.reached, fit.message, fit.runs)
