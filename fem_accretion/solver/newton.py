"""Newton's method, with old tangents kept for as long as they converge quickly.

Corrections are measured as strains, and compared with the strain in the body. No tolerance
depends on units, and small loads are solved as accurately as large ones.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .equations import Equations, Failure
from .rigid import FreeMotions
from .statistics import Statistics
from .tangent import LinearSolver, Tangent

_LOG = logging.getLogger("fem_accretion.newton")
_TOLERANCE = 1e-9
_ITERATIONS = 40
#: An unstable solution counts only if no correction was longer; else it may be a folded one.
_LEAP = 0.05


class Goal(NamedTuple):
    """What to solve for: a share of the loads at t, with z = target where that is not NaN."""

    t: float
    target: Array
    share: float = 1.0


def _patience(equations: Equations) -> float:
    """About how many iterations cost as much as a new tangent."""
    return 3 if equations.dim < 3 or equations.size < 2000 else 8


def _roughness(motions: FreeMotions, b: Array, noise: Array) -> float:
    """The greatest unbalanced force, over its rounding error."""
    free = ~motions.held
    return float(np.abs(motions.balanced(b * free)[free] / noise[free]).max())


class Newton:
    """A solver that remembers its tangent from one solve to the next."""

    def __init__(self, statistics: Statistics, solver: LinearSolver | None = None) -> None:
        self.statistics, self.tangent = statistics, Tangent(statistics, solver)
        # After old matrices let us down, this many solves start on new ones.
        self._wait, self._penalty = 0, 1
        # The iterations that old matrices have cost, beyond what new ones would need.
        self._waste = 0.0

    def _distrust(self) -> None:
        self._wait, self._penalty = self._penalty, min(2 * self._penalty, 16)

    def converge(self, equations: Equations, motions: FreeMotions, z: Array, goal: Goal) -> Array:
        """The solution near z. Raises `Failure`."""
        tangent, held, start = self.tangent, motions.held, z
        renew, first = self._wait > 0 or self._waste >= _patience(equations), True
        self._wait = max(self._wait - 1, 0)
        inherited = False  # whether some matrices come from an earlier solve
        last, step, halvings, rises = math.inf, np.zeros(0), 0, 0
        drift = math.inf
        cause, farthest, astray = "Newton's method does not converge", 0.0, 0
        for count in range(1, _ITERATIONS + 1):
            self.statistics.iterations += 1
            if renew:
                tangent.forget()
                if inherited:
                    self._distrust()
                inherited, self._waste = False, 0.0
            if first:
                inherited = not all(map(tangent.lacks, equations.batches))
            wanted = tangent.lacks if renew or first else None
            try:
                residual, _, level, stiffness = equations.evaluate(z, goal.t, goal.share, wanted)
            except Failure as failure:
                if z is start or halvings > 3:
                    raise
                cause = str(failure)
                step, halvings = step / 2, halvings + 1
                z, renew, last = start if inherited else z - step, True, math.inf
                continue
            if wanted:
                tangent.update(equations, stiffness, motions, z)
            del stiffness
            exact, first = bool(wanted) and not inherited, False

            gap, b = np.where(held, goal.target - z, 0.0), -residual
            noise = equations.noise(z) * (1 + level)
            if moving := gap.any():
                b = b - tangent.times(gap)
            try:
                step = motions.stilled(tangent.solve(b, floor=noise / 8) + gap)
            except Failure:
                if exact:
                    raise
                renew = True
                continue
            strain, pressure = equations.measure(z, step)
            size = max(strain, pressure / (1 + level))
            rate = size / last
            _LOG.debug(
                "t = %.6g: correction %.1e, %s tangent", goal.t, size, "new" if exact else "old"
            )

            # Corrections that no longer shrink, from a residual that is all rounding, are the end.
            drift = strain if exact else drift + strain  # since the tangent was made
            trusted = exact or drift < 1e-6 or size < 1e-6 * level + 1e-11
            stalled = rate > 0.3 and strain < 1e-3 and not moving
            stalled = stalled and trusted and _roughness(motions, b, noise) < 1e3
            if not exact and not stalled and (rate > 0.5 or strain > 0.5):
                z, renew, last = start if inherited and rate > 1 else z, True, math.inf
                continue
            farthest = max(farthest, strain)
            # Long corrections on an indefinite tangent are costly, and seldom lead home.
            astray += tangent.factor.definite is False and strain > 0.3
            if astray > 2:
                break
            if (share := equations.reined(z, step, strain * (1 + level))) < 1:
                step *= share
                z, renew, last = z + step, True, math.inf
                continue
            z = np.where(held, goal.target, z + step)

            tolerance = _TOLERANCE * min(level, 1) + 1e-15
            left = size * (min(max(2 * rate, 1e-3 if exact else 1e-2), 1) if rate else 1)
            if left <= tolerance or stalled:
                if tangent.factor.definite is False and farthest > _LEAP:
                    raise Failure("the only equilibrium in reach is an unstable one, far away")
                if inherited:
                    self._penalty, self._waste = 1, self._waste + max(count - 3, 0)
                return z
            rises += rate > 1
            if rises > 4:
                break
            expected = max(rate, 2 * strain if exact or not rate else 0, 1e-4)
            renew = (
                expected >= 0.5 or size * expected ** (1 + _patience(equations)) > 100 * tolerance
            )
            last = size
        raise Failure(cause)
