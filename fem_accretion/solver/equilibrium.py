"""Bringing a body to equilibrium: the first guess, load cutbacks, and loads that must balance."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from ..arrays import Array, rigid_fit
from ..errors import SolveError
from ..fem.batch import Batch
from ..fem.body import Body
from ..linalg import one_thread
from ..loads.forces import SurfaceLoad
from ..loads.loading import Loading
from ..mesh.input_mesh import where
from .continuation import continued
from .equations import ConvergenceFailure, Equations, Inertia
from .line_search import step_length
from .newton import LoadLevel, Newton
from .rigid import FreeMotions
from .statistics import Statistics
from .tangent import LinearSolver

_LOG = logging.getLogger("fem_accretion")
#: Loads on a free body may miss balance by this share of their size, as quadrature can.
_IMBALANCE = 1e-3
#: A miss beyond this share cannot be mended by deforming, so no continuation is tried.
_HOPELESS_IMBALANCE = 0.3
#: A free body may turn this far into line with its loads, in radians; a larger turn is a mistake.
_MAX_TURN = 0.5


class Equilibrium:
    """Finds equilibria under one set of loads, for a body that changes from call to call."""

    def __init__(
        self, loading: Loading, statistics: Statistics, solver: LinearSolver | None = None
    ) -> None:
        self.loading, self.statistics = loading, statistics
        self.newton = Newton(statistics, solver)
        self.batches: Sequence[Batch] = ()
        self._rate = 0.0
        # A user's solver may be able to use all threads.
        #: Keeps BLAS to one thread, unless the linear solver is the user's.
        self.threads = one_thread if solver is None else nullcontext()

    def __call__(
        self,
        body: Body,
        t: float,
        since: float | None = None,
        *,
        guess: Body | None = None,
        inertia: Inertia | None = None,
        thrusts: Sequence[SurfaceLoad] = (),
        may_fall: bool = False,
    ) -> Body:
        """The body in equilibrium at t.

        Parameters
        ----------
        since
            The time of the loads that it carries now. None if they are other loads altogether.
        guess
            The same cells, in a state to start from.
        may_fall
            Whether unbalanced loads may be met by a rigid acceleration.
        """
        if not body.cell_count:
            return body
        equations = Equations(body, self.loading, inertia, thrusts, self.batches)
        self.batches, rate = equations.batches, inertia.rate if inertia else 0.0
        if abs(rate - self._rate) > 1e-3 * rate:
            self.newton.tangent.forget()
        self._rate = rate
        start, goal = equations.unknowns(), LoadLevel(t, equations.targets(t))
        motions = FreeMotions(equations, ~np.isnan(goal.target), start, none=inertia is not None)
        moved = _carried_along(motions, start, goal)
        try:
            with self.threads:
                try:
                    z = self.newton.converge(
                        equations,
                        motions,
                        _predictor(motions, start, guess) if moved is start else moved,
                        goal,
                    )
                except ConvergenceFailure as failure:
                    _LOG.info("t = %.6g: %s; cutting the step", t, failure)
                    if not may_fall:
                        _require_balance(motions, start, t, _HOPELESS_IMBALANCE)
                    z = continued(
                        self.newton, motions, start if since is not None else moved, goal, since
                    )
                if motions.count and not may_fall:
                    z = self._balance(equations, motions, z, goal)
        except MemoryError as error:
            raise SolveError(f"out of memory: {error}", t) from None
        return equations.body_at(z)

    def _balance(
        self, equations: Equations, motions: FreeMotions, z: Array, goal: LoadLevel
    ) -> Array:
        """Let a free body swing into line with its loads, as a bar pulled at both ends does."""
        now = FreeMotions(equations, motions.held, z) if motions.held[1:].any() else motions
        if now.count < motions.count:
            # A straight support that holds only along itself resists a turn once it has bent.
            try:
                z, motions = self.newton.converge(equations, now, z, goal), now
            except ConvergenceFailure:
                raise SolveError(
                    "the supports barely hold the body against turning; hold more axes", goal.t
                ) from None
        for _ in range(25 * bool(motions.count)):
            swing = _aligning_motion(motions, z, goal.t)
            if swing is None:
                break
            moved = FreeMotions(equations, motions.held, z + swing)
            try:
                z, motions = self.newton.converge(equations, moved, z + swing, goal), moved
            except ConvergenceFailure:
                break
        _require_balance(motions, z, goal.t, _IMBALANCE)
        return z


def _carried_along(motions: FreeMotions, z: Array, goal: LoadLevel) -> Array:
    """Supports that move far, and together, take the body along."""
    equations = motions.equations
    x, target = equations.nodal(z), equations.nodal(goal.target)
    clamped = equations.nodal(motions.held).all(axis=0)
    if not equations.body.kinematics.hoops and not equations.inertia and not motions.count:
        before, after = x[:, clamped], target[:, clamped]
        if (
            clamped.sum() >= len(x)
            and np.abs(after - before).max() > 0.1 * np.ptp(before, axis=1).max()
        ):
            R, shift = rigid_fit(before, after)
            if np.abs(R @ before + shift - after).max() < 0.1 * np.abs(after - before).max():
                z = z.copy()
                equations.nodal(z)[...] = R @ x + shift
    return z


def _predictor(motions: FreeMotions, z: Array, guess: Body | None) -> Array:
    if guess is None:
        return z
    equations = motions.equations
    change = motions.without_rigid_motion(equations.unknowns(guess) - z)
    return z + change * step_length(equations, z, change)


def _aligning_motion(motions: FreeMotions, z: Array, t: float) -> Array | None:
    """The small rigid motion that balances the loads, if they need one and have one."""

    def resultants(at: Array) -> Array:
        return motions.at(at) @ motions.equations.external(at, t)[0]

    loads, modes = motions.equations.external(z, t)[0], motions.at(z)
    excess, totals = modes @ loads, motions.totals(loads)
    if (np.abs(excess) <= 1e-10 * totals).all():
        return None
    extent, totals = motions.equations.extent, np.where(totals > 0, totals, 1.0)
    slopes = np.array([resultants(z + 1e-6 * extent * mode) - excess for mode in modes]).T / 1e-6
    U, values, V = np.linalg.svd(slopes / totals[:, None])
    firm = values > 1e-2
    mended = U[:, firm].T @ (excess / totals)
    angles = -(mended / values[firm]) @ V[firm]
    if np.abs(mended).max(initial=0) <= 1e-10 or np.abs(angles).max() > _MAX_TURN:
        return None
    return extent * angles @ modes


def _require_balance(motions: FreeMotions, z: Array, t: float, margin: float) -> None:
    if not motions.count:
        return
    loads = motions.equations.external(z, t)[0]
    excess, totals = np.abs(motions.at(z) @ loads), motions.totals(loads)
    for motion in np.flatnonzero(excess > margin * totals)[:1]:
        place = where(motions.equations.body.absolute(motions.place(motion)))
        raise SolveError(
            f"the loads on the body around {place} do not balance, and no support holds it "
            "against rigid motion; add a support, or set inertia=True",
            t,
        )
