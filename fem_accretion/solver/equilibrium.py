"""Bringing a body to equilibrium: the first guess, load cutbacks, and loads that must balance."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from ..arrays import Array, rigid_fit
from ..errors import SolveError
from ..fem.batch import Batch
from ..fem.body import Body
from ..loads.forces import SurfaceLoad
from ..loads.loading import Loading
from ..mesh.blueprint import where
from .equations import Equations, Failure, Inertia
from .linear import one_thread
from .newton import Goal, Newton
from .rigid import FreeMotions
from .statistics import Statistics
from .tangent import LinearSolver

_LOG = logging.getLogger("fem_accretion")
_LEAST_SHARE = 2.0**-11
#: Loads on a free body may miss balance by this share of their size, as quadrature can.
_IMBALANCE = 1e-3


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
        self._threads = one_thread if solver is None else nullcontext()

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
        start, goal = equations.unknowns(), Goal(t, equations.targets(t))
        motions = FreeMotions(equations, ~np.isnan(goal.target), start, none=inertia is not None)
        try:
            with self._threads:
                try:
                    z = self.newton.converge(
                        equations, motions, _guess(motions, start, goal, guess), goal
                    )
                except Failure as failure:
                    _LOG.info("t = %.6g: %s; cutting the step", t, failure)
                    if not may_fall:
                        _require_balance(motions, start, t, margin=0.3)
                    z = self._creep(equations, motions, start, goal, since)
                if motions.count and not may_fall:
                    z = self._balance(equations, motions, z, goal)
        except MemoryError as error:
            raise SolveError(f"out of memory: {error}", t) from None
        return equations.settled(z)

    def _creep(
        self, equations: Equations, motions: FreeMotions, z: Array, end: Goal, since: float | None
    ) -> Array:
        """Follow a path from the present state, whose own residual fades as the loads arrive."""
        t0, share0 = (end.t, 0.0) if since is None else (since, 1.0)
        try:
            offset = equations.evaluate(z, t0, share0).residual
        except Failure as failure:
            raise SolveError(str(failure), t0) from None
        lag, speed = z - equations.targets(t0), np.zeros(len(z))
        done, stride, cause = 0.0, 0.5, ""
        self.statistics.cutbacks += 1
        while done < 1:
            s = min(done + stride, 1.0)
            t = end.t if s == 1 else t0 + s * (end.t - t0)
            goal = Goal(t, equations.targets(t) + (1 - s) * lag, max(s, share0), (1 - s) * offset)
            self.newton.tangent.forget()
            ahead = (s - done) * speed
            try:
                guess = z + ahead * equations.reined(z, ahead)
                found = self.newton.converge(equations, motions, guess, goal)
            except Failure as failure:
                self.statistics.cutbacks += 1
                if not cause or " near " in str(failure):
                    cause = str(failure)
                stride, speed = (s - done) / 2, speed * (s - done > 8 * _LEAST_SHARE)
                if stride < _LEAST_SHARE:
                    reached = f" past {done:.1%} of the change" if t0 == end.t else ""
                    raise SolveError(
                        f"no equilibrium was found{reached}: {cause}. The loads may be past "
                        "the limit that the body can carry, or it may buckle",
                        t,
                    ) from None
            else:
                z, speed, done, stride = found, (found - z) / (s - done), s, 1.5 * stride
        return z

    def _balance(self, equations: Equations, motions: FreeMotions, z: Array, goal: Goal) -> Array:
        """Let a free body swing into line with its loads, as a bar pulled at both ends does."""
        now = FreeMotions(equations, motions.held, z) if motions.held[1:].any() else motions
        if now.count < motions.count:
            # A straight support that holds only along itself resists a turn once it has bent.
            try:
                z, motions = self.newton.converge(equations, now, z, goal), now
            except Failure:
                raise SolveError(
                    "the supports barely hold the body against turning; hold more axes", goal.t
                ) from None
        for _ in range(25 * bool(motions.count)):
            swing = _swing(motions, z, goal.t)
            if swing is None:
                break
            moved = FreeMotions(equations, motions.held, z + swing)
            try:
                z, motions = self.newton.converge(equations, moved, z + swing, goal), moved
            except Failure:
                break
        _require_balance(motions, z, goal.t, _IMBALANCE)
        return z


def _guess(motions: FreeMotions, z: Array, goal: Goal, guess: Body | None) -> Array:
    equations = motions.equations
    x, target = equations.nodal(z), equations.nodal(goal.target)
    clamped = equations.nodal(motions.held).all(axis=0)
    if not equations.body.kinematics.hoops and not equations.inertia and not motions.count:
        # Supports that turn far, and together, take the body along.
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
    if guess is None:
        return z
    change = motions.stilled(equations.unknowns(guess) - z)
    return z + change * equations.reined(z, change)


def _swing(motions: FreeMotions, z: Array, t: float) -> Array | None:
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
    if np.abs(mended).max(initial=0) <= 1e-10 or np.abs(angles).max() > 0.5:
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
