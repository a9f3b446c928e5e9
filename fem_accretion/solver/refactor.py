"""When Newton's method makes and factors a new tangent. Old ones serve while they converge."""

from .convergence import Correction

#: Corrections from an old tangent must shrink by this factor, and stay below this strain.
_SLOW_RATE, _LONG_STRAIN = 0.5, 0.5
#: No tangent is counted on to shrink a correction by more than this.
_BEST_RATE = 1e-4
#: Ending this many times above the tolerance costs one more iteration, less than a new tangent.
_NEAR_ENOUGH = 100
#: What a solve takes at least with new matrices.
_FEWEST_ITERATIONS = 3
#: After inherited matrices fail, some solves start on new ones: twice as many each time, to this.
_MAX_BACKOFF = 16


def tangent_cost(dim: int, unknowns: int) -> int:
    """About how many iterations cost as much as a new tangent. Factors are dear in large 3D."""
    return 3 if dim < 3 or unknowns < 2000 else 8


class RefactorPolicy:
    """Decides from iteration to iteration, and learns from solve to solve.

    Attributes
    ----------
    due
        Whether the next iteration is to renew all matrices.
    inherited
        Whether some of the present matrices come from an earlier solve.
    rate
        How fast corrections have lately shrunk.
    """

    def __init__(self) -> None:
        self.due, self.inherited, self._cost = False, False, 0
        self.rate, self._tangents = 0.0, 0
        #: What the last solve on one new tangent took. Any more is charged to old ones.
        self._usual = _FEWEST_ITERATIONS
        self._fresh_starts, self._backoff, self._extra_iterations = 0, 1, 0

    def begin(self, cost: int, has_matrices: bool) -> None:
        """Start a solve in which a tangent costs so many iterations."""
        self._cost = cost
        self.due = self._fresh_starts > 0 or self._extra_iterations >= cost
        self.inherited = has_matrices and not self.due
        self._fresh_starts = max(self._fresh_starts - 1, 0)
        self._tangents = int(not self.due)

    def renewed(self) -> None:
        """All matrices have been dropped for new ones."""
        if self.inherited:
            self._fresh_starts = self._backoff
            self._backoff = min(2 * self._backoff, _MAX_BACKOFF)
        self.inherited, self._extra_iterations = False, 0
        self._tangents += 1

    def rejects(self, correction: Correction) -> bool:
        """Whether a correction from an old tangent is too poor to take."""
        poor = correction.rate > _SLOW_RATE or correction.strain > _LONG_STRAIN
        return poor and not correction.exact

    def plan(self, correction: Correction) -> None:
        """After a correction: renew unless the present tangent would finish for less."""
        # A tangent is off by about the strain since it was made.
        by_strain = 2 * correction.strain if correction.exact or not correction.rate else 0
        self.rate = rate = max(correction.rate, by_strain, _BEST_RATE)
        self.due = (
            rate >= _SLOW_RATE
            or correction.size * rate ** (1 + self._cost) > _NEAR_ENOUGH * correction.tolerance
        )

    def succeeded(self, iterations: int) -> None:
        """End a solve that converged."""
        if self.inherited:
            self._backoff = 1
            self._extra_iterations += max(iterations - self._usual, 0)
        elif self._tangents == 1:
            self._usual = max(iterations, _FEWEST_ITERATIONS)
