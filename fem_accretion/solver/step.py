"""One step in time: ablate, place, solve, place again, freeze, solve."""

import logging

import numpy as np

from ..arrays import Array
from ..errors import GrowthError, SolveError
from ..fem.body import Body
from ..loads.loading import Pinned
from ..model.problem import Problem
from . import dynamics
from .continuation import UnsettledError
from .equations import Equations
from .equilibrium import Equilibrium
from .statistics import Statistics
from .tangent import LinearSolver

_LOG = logging.getLogger("fem_accretion")
#: How often a step is halved when its layer cannot be placed or its front cannot recede.
#: A body that does not settle gets half as many tries, since each is costly.
_HALVINGS = 6


class Stepper:
    """Advances bodies of one problem. Times closer than ``slack`` count as the same."""

    def __init__(
        self, problem: Problem, slack: float, statistics: Statistics, solver: LinearSolver | None
    ) -> None:
        self.plan, self.inertia, self.slack = problem._plan, problem.inertia, slack
        self.loading, self.statistics = self.plan.loading, statistics
        self.thrusts = self.plan.thrusts if self.inertia else []
        self.equilibrium = Equilibrium(self.loading, statistics, solver)
        self._idle = self.loading.steady and not (
            self.inertia or self.plan.deposits or self.plan.wear
        )

    def begin(self, body: Body, t: float, fresh: bool) -> Body:
        """Bring a new body, or one from another run, under this problem's loads."""
        if not self.inertia:
            return self.events(self.equilibrium(body.moved(rates=body.rates[:1]), t), t)
        if fresh:
            body = self.equilibrium(body, t, may_fall=True)
        if len(body.rates) == 1:
            body = body.moved(rates=np.zeros((3, *body.x.shape)), stretch_rate=0.0, jolted=True)
        return self.events(body.moved(jolted=body.jolted or not self._in_motion(body, t)), t)

    def _in_motion(self, body: Body, t: float) -> bool:
        """Whether a body's accelerations are those that this problem's loads give it."""
        equations = Equations(body, self.loading, dynamics.present_inertia(body), self.thrusts)
        z, target = equations.unknowns(), equations.targets(t)
        found, free = equations.evaluate(z, t), np.isnan(target)
        noise = equations.noise(z) * (1e4 + 1e9 * found.level)
        return bool(
            (np.abs(found.residual) <= noise)[free].all()
            and np.allclose(z[~free], target[~free], 1e-12, 0)
        )

    def advance(self, body: Body, t0: float, t1: float, halvings: int = 0) -> Body:
        """The body at t₁, before the births and removals of that time."""
        self.statistics.steps += 1
        if self._idle:
            return body
        try:
            return self._step(body, t0, t1)
        except (GrowthError, UnsettledError) as error:
            if halvings >= (_HALVINGS if isinstance(error, GrowthError) else _HALVINGS // 2):
                raise type(error)(error.cause, t1) from None
            _LOG.info("t = %.6g: %s; halving the step", t1, error.cause)
        self.statistics.cutbacks += 1
        middle = (t0 + t1) / 2
        return self.advance(self.advance(body, t0, middle, halvings + 1), middle, t1, halvings + 1)

    def _step(self, body: Body, t0: float, t1: float) -> Body:
        dt, solve = t1 - t0, self.equilibrium
        if body.jolted and self.inertia:
            body = dynamics.with_accelerations(solve, body, t0, dt, self.thrusts)
        start, layers = self.plan.place(self.plan.ablate(body, t0, t1), t0, t1)
        inertia = dynamics.inertia_of(start, dt) if self.inertia else None
        guess = start.moved(
            x=start.x + dt * start.rates[0], stretch=start.stretch + dt * start.stretch_rate
        )
        body = solve(start, t1, t0, guess=guess, inertia=inertia, thrusts=self.thrusts)
        for layer in layers:
            body = layer.frozen(body)
        if layers:
            guess = body
            for layer in () if self.inertia else layers:
                guess = layer.eased(guess)
            body = solve(body, t1, t1, guess=guess, inertia=inertia, thrusts=self.thrusts)
        rates = (
            dynamics.rates_after(start, body.x, dt)
            if self.inertia
            else (body.x - start.x)[None] / dt
        )
        return body.moved(rates=rates, stretch_rate=(body.stretch - start.stretch) / dt)

    def events(self, body: Body, t: float) -> Body:
        """Remove, and then add, the cells of the ready mesh whose time is t."""
        body = self._after(body, self.plan.remove(body, t, self.slack), t)
        try:
            grown = self.plan.activate(body, t, self.slack, self._relax)
        except SolveError as error:
            raise type(error)(error.cause, t) from None
        return self._after(body, grown, t)

    def _after(self, before: Body, body: Body, t: float) -> Body:
        if body is before:
            return body
        return body.moved(jolted=True) if self.inertia else self.equilibrium(body, t, t)

    def _relax(self, body: Body, target: Array) -> Body:
        try:
            return Equilibrium(Pinned(target), Statistics())(body, 0.0, may_fall=True)
        except SolveError as error:
            raise GrowthError(
                f"new cells cannot be carried onto the body: {error.cause.split('. ')[0]}"
            ) from None
