"""When Newton's method has converged, and when it never will.

Corrections are measured as strains, and compared with the strain in the body. No tolerance
depends on units, and small loads are solved as accurately as large ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

#: The error that may remain, as a share of the strain in the body; and the least one asked for.
_TOLERANCE, _ROUNDING = 1e-9, 1e-15
#: The next correction is taken to shrink at most this much, with a new tangent and with an old one.
_BEST_RATE_NEW, _BEST_RATE_OLD = 1e-3, 1e-2

#: Corrections have stalled at rounding if they shrink by less than this, ...
_STALLED_RATE = 0.3
#: ... are below this strain, ...
_STALLED_STRAIN = 1e-3
#: ... and come from forces within this many times their rounding error.
_STALLED_RESIDUAL = 1e3
#: An old tangent is not to blame for a stall if the body has strained less than this since it was
#: made, or if the correction is below this share of the body's strain, or below the floor.
_NEGLIGIBLE, _NEGLIGIBLE_FLOOR = 1e-6, 1e-11

#: Corrections longer than this on an indefinite tangent are costly, and seldom lead home.
_LONG_STRAIN, _MAX_LONG_CORRECTIONS = 0.3, 2
#: Convergence may pause on the way, but not this often.
_MAX_RISES = 4
#: An unstable solution counts only if no correction was longer; else it may be a folded one.
_LEAP = 0.05


class Correction(NamedTuple):
    """The measures of one Newton correction."""

    #: The strain that it makes; and the greater of that and its pressure over the modulus.
    strain: float
    size: float
    #: Its size over that of the one before, or zero if there is none to compare with.
    rate: float
    #: About the greatest stress in the body, over the modulus.
    level: float
    #: Whether the whole tangent was made at this very iterate.
    exact: bool

    @property
    def tolerance(self) -> float:
        """The error that may remain."""
        return _TOLERANCE * min(self.level, 1) + _ROUNDING

    @property
    def converged(self) -> bool:
        """Whether the error that it is estimated to leave is within the tolerance."""
        best = _BEST_RATE_NEW if self.exact else _BEST_RATE_OLD
        left = self.size * (min(max(2 * self.rate, best), 1) if self.rate else 1)
        return left <= self.tolerance


class ConvergenceTest:
    """Follows the corrections of one solve."""

    def __init__(self) -> None:
        self._last_size = self._drift = math.inf
        self._farthest, self._rises, self._long = 0.0, 0, 0

    def measure(self, strain: float, pressure: float, level: float, exact: bool) -> Correction:
        """The next correction, from its strain and its change of pressure over the modulus."""
        size = max(strain, pressure / (1 + level))
        self._drift = strain if exact else self._drift + strain
        return Correction(strain, size, size / self._last_size, level, exact)

    def restart(self) -> None:
        """The next correction will not be comparable with the last."""
        self._last_size = math.inf

    def stalled(self, correction: Correction, residual: Callable[[], float]) -> bool:
        """Whether rounding has ended progress. ``residual`` gives the forces over their error."""
        strain, size, rate, level, exact = correction
        trusted = (
            exact or self._drift < _NEGLIGIBLE or size < _NEGLIGIBLE * level + _NEGLIGIBLE_FLOOR
        )
        slow = rate > _STALLED_RATE and strain < _STALLED_STRAIN
        return trusted and slow and residual() < _STALLED_RESIDUAL

    def wandering(self, correction: Correction, indefinite: bool) -> bool:
        """Note a correction that is about to be taken. True if the iteration has lost its way."""
        self._farthest = max(self._farthest, correction.strain)
        self._long += indefinite and correction.strain > _LONG_STRAIN
        return self._long > _MAX_LONG_CORRECTIONS

    def diverging(self, correction: Correction) -> bool:
        """Note a whole correction that did not converge. True if they have grown too often."""
        self._last_size = correction.size
        self._rises += correction.rate > 1
        return self._rises > _MAX_RISES

    @property
    def leapt(self) -> bool:
        """Whether some correction was long enough to have reached another branch."""
        return self._farthest > _LEAP
