"""The search for a history: SciPy's trust-region least squares, on variables free of units."""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from .task import Outcome, describe
from .trials import STEP, Trials, rms

_LOG = logging.getLogger("fem_accretion.design")


class Point(NamedTuple):
    """A history that was solved: its variables, its values and its outcome."""

    u: Array
    x: Array
    outcome: Outcome

    @property
    def misfit(self) -> Array:
        """The user's misfit."""
        return self.outcome.value[0]


class _Finished(Exception):
    """Leaves SciPy's loop."""


class Search:
    """Lowers the misfit from a first history. ``best`` is the best one so far.

    The variables are u = 1 + (x − x₀)/scale for the values that have a scale. They start at one
    because SciPy takes the size of the start for its first trust radius.
    """

    def __init__(
        self, trials: Trials, x: Array, first: Outcome, scales: Array, smoothing: float
    ) -> None:
        self.trials, self.scales, self.free = trials, scales, scales > 0
        self.first = self.best = self._last = Point(np.ones(self.free.sum()), x, first)
        self.low, self.high = (
            1 + (bound - x)[self.free] / scales[self.free] for bound in (trials.low, trials.high)
        )
        self.unit = rms(self.first.misfit) * np.sqrt(len(self.first.misfit))
        self.iterations, self._out_of_iterations, self._failed_at = 0, False, -2
        self._differentiate()
        self.bending = self._bending(smoothing)

    def _by_component(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.trials.experiment.guess.times), -1)

    def _differentiate(self) -> None:
        point, scales = self.best, self._by_component(self.scales)
        sizes = np.maximum(scales, np.abs(self._by_component(point.x)).max(axis=0))
        steps = STEP * sizes.ravel() * self.free
        slopes, self._complete = self.trials.jacobian(point.x, point.misfit, steps)
        self._slopes, self._slopes_at = slopes / self.unit, point
        self.iterations += 1
        _LOG.info("iteration %d: misfit %.3g", self.iterations, rms(point.misfit))

    def _bending(self, smoothing: float) -> Array:
        """Rows that give the penalty on a history's curvature, from its values.

        They are weighted with the misfit's greatest sensitivity, which takes the units out.
        """
        t = self.trials.experiment.guess.times
        if not smoothing:
            return np.zeros((0, len(self.free)))
        gaps = np.diff(t)
        spans = (np.append(gaps, 0) + np.append(0, gaps)) / 2
        kinks = np.diff(np.diff(np.eye(len(t)), axis=0) / gaps[:, None], axis=0)
        slopes = np.moveaxis(self._by_component(self._slopes), -1, 0) / np.sqrt(spans)
        sensitivity = np.linalg.norm(slopes, 2, axis=(1, 2))
        return smoothing**2 * np.kron(kinks / np.sqrt(spans[1:-1, None]), np.diag(sensitivity))

    def _stacked(self, point: Point) -> Array:
        return np.concatenate([point.misfit / self.unit, self.bending @ point.x, 0 * point.u])

    def _scaled(self, rows: Array) -> Array:
        return (rows * self.scales)[:, self.free]

    def _residuals(self, u: Array) -> Array:
        # SciPy moves a start on a bound inwards by 1e-10, which is not worth a run.
        if np.abs(u - self._last.u).max() > 1e-9:
            x = self.first.x.copy()
            x[self.free] += (u - 1) * self.scales[self.free]
            x = np.clip(x, self.trials.low, self.trials.high)
            [outcome] = self.trials.run([x], keep=True)
            if outcome.error is not None:
                self._failed_at = self.iterations
                return np.full_like(self._stacked(self.best), np.inf)  # SciPy shortens the step
            self._last = Point(u.copy(), x, outcome)
            if rms(self._stacked(self._last)) < rms(self._stacked(self.best)):
                self.best = self._last
        return self._stacked(self._last)

    def run(self, enough: float, max_iterations: int) -> None:
        """Go on until the misfit stops falling, or it and the penalty are below ``enough``."""

        def jacobian(u: Array) -> Array:
            if self._slopes_at is not self.best:
                left = np.linalg.norm(self._stacked(self.best)) * rms(self.first.misfit)
                self._out_of_iterations = self.iterations >= max_iterations
                if left <= enough or self._out_of_iterations:
                    raise _Finished
                self._differentiate()
            slopes = self._scaled(self._slopes)
            if not slopes.any():
                raise _Finished
            # Damping at the level of the noise keeps still what the misfit does not determine.
            damping = STEP * np.linalg.norm(slopes, 2) * np.eye(len(u))
            return np.vstack([slopes, self._scaled(self.bending), damping])

        with suppress(_Finished):
            least_squares(
                self._residuals,
                self.first.u,
                jacobian,
                bounds=(self.low, self.high),
                ftol=1e-5,
                xtol=1e-7,
                gtol=1e-14,
                max_nfev=30 * max_iterations,
            )

    def obstacle(self) -> str:
        """Why the misfit is no lower."""
        if self._out_of_iterations:
            return (
                f"the search was still going after {self.iterations} iterations; "
                "raise max_iterations, or start again from this history"
            )
        point, slopes = self.best, self._scaled(self._slopes)
        misfit = point.misfit / self.unit
        least = 1e-2 * np.linalg.norm(slopes, axis=0) * np.linalg.norm(misfit)
        downhill = -misfit @ slopes
        room = np.where(downhill > 0, self.high - point.u, point.u - self.low)
        pulled = np.abs(downhill) > np.maximum(least, STEP * least.max())
        held = pulled & (room < 1e-3 * np.minimum(self.high - self.low, 1))
        moving, reasons = (pulled & ~held).any(), []
        if held.any():
            times = self.trials.experiment.guess.times
            when = np.unique(np.repeat(times, len(self.free) // len(times))[self.free][held])
            listed = ", ".join(f"{t:.4g}" for t in when[:6]) + ", …" * (len(when) > 6)
            reasons.append(f"the bounds hold the history back at t = {listed}")
        if not self._complete or (moving and self._failed_at >= self.iterations - 1):
            assert self.trials.last_error is not None
            reasons.append(f"trials near this history fail ({describe(self.trials.last_error)})")
        elif moving and self.bending.size:
            reasons.append("the smoothing holds the history back")
        elif moving:
            reasons.append("the search stalled on a slope, so the misfit may not be smooth")
        return ", and ".join(reasons) or (
            "the misfit is stationary: no small change of the history lowers it. Either no history "
            "gives this target (a residual stress must be self-equilibrated, for one), or it takes "
            "more rows in the Table, finer steps or another guess"
        )
