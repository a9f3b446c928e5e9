"""One step in time: ablate, place, solve, place again, freeze, solve."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import GrowthError, SolveError
from ..fem.body import Body
from ..growth.accretion.layer import Layer
from ..growth.plan import Plan
from ..loads.holds import Holds
from ..loads.loading import Pinned
from . import dynamics
from .continuation import RelaxationError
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
        self,
        plan: Plan,
        inertia: bool,
        slack: float,
        statistics: Statistics,
        solver: LinearSolver | None,
    ) -> None:
        self.plan, self.inertia, self.slack = plan, inertia, slack
        self.statistics, self.loading = statistics, plan.loads.at(-np.inf)
        self.equilibrium = Equilibrium(self.loading, statistics, solver)
        self.thrusts = self.plan.thrusts if self.inertia else []

    def _load(self, t: float) -> None:
        """Let the loads of this time act from now on."""
        self.loading = self.equilibrium.loading = self.plan.loads.at(t + self.slack)
        self.equilibrium.newton.tangent.forget()
        self._idle = self.loading.steady and not (
            self.inertia or self.plan.deposits or self.plan.wear
        )

    def begin(self, body: Body, t: float, fresh: bool) -> Body:
        """Bring a new body, or one from another run, under this problem's loads."""
        self._load(t)
        if not self.inertia:
            body = body.moved(rates=body.rates[:1])
        if fresh:
            body = self.equilibrium(self.loading.applied(body, t), t, may_fall=self.inertia)
        if self.inertia and len(body.rates) == 1:
            body = body.moved(
                rates=np.zeros((3, *body.x.shape)),
                stretch_rate=0.0,
                needs_initial_acceleration=True,
            )
        return self._restaged(body, t, reloaded=not fresh)

    def _in_motion(self, body: Body, t: float) -> bool:
        """Whether a body's accelerations are those that the present loads give it."""
        if not body.cell_count:
            return False
        equations = Equations(body, self.loading, dynamics.present_inertia(body), self.thrusts)
        z, (held, target) = equations.unknowns(), equations.supports(t)
        found = equations.evaluate(z, t)
        noise = equations.rounding_error(z, equations.bed(z, t)) * (1e4 + 1e9 * found.level)
        return bool(
            (np.abs(held.free(found.residual)) <= noise).all()
            and (np.abs(held.gap(z, target)) <= 1e-12 * np.abs(target).max()).all()
        )

    def advance(self, body: Body, t0: float, t1: float, halvings: int = 0) -> Body:
        """The body at t₁, before the births and removals of that time."""
        self.statistics.steps += 1
        if self._idle:
            return body
        try:
            with self.equilibrium.threads:
                return self._step(body, t0, t1)
        except (GrowthError, RelaxationError) as error:
            if halvings >= (_HALVINGS if isinstance(error, GrowthError) else _HALVINGS // 2):
                raise type(error)(error.cause, t1) from None
            _LOG.info("t = %.6g: %s; halving the step", t1, error.cause)
        self.statistics.cutbacks += 1
        middle = (t0 + t1) / 2
        return self.advance(self.advance(body, t0, middle, halvings + 1), middle, t1, halvings + 1)

    def _step(self, body: Body, t0: float, t1: float) -> Body:
        """The five steps of docs/theory.md, on what ablation leaves."""
        body = self.plan.ablate(self._with_accelerations(body, t0, t1), self.loading, t0, t1)
        start, layers = self.plan.place(body, self.loading, t0, t1)  # 1. place
        inertia = dynamics.inertia_of(start, t1 - t0) if self.inertia else None
        solve = partial(self.equilibrium, inertia=inertia, thrusts=self.thrusts)
        body = solve(start, t1, t0, guess=start.extrapolated(t1 - t0))  # 2. solve
        if layers:
            for layer in layers:
                body = layer.freeze(body, layer.place_again(body))  # 3. place again, 4. freeze
            body = solve(body, t1, t1, guess=self._predictor(body, layers))  # 5. solve again
        return self._with_rates(start, body, t1 - t0)

    def _with_accelerations(self, body: Body, t0: float, t1: float) -> Body:
        if not (self.inertia and body.needs_initial_acceleration):
            return body
        return dynamics.with_accelerations(self.equilibrium, body, t0, t1 - t0, self.thrusts)

    def _predictor(self, body: Body, layers: Sequence[Layer]) -> Body:
        for layer in () if self.inertia else layers:
            body = layer.predictor(body)
        return body

    def _with_rates(self, start: Body, body: Body, dt: float) -> Body:
        if self.inertia:
            rates = dynamics.rates_after(start, body.x, dt)
        else:
            rates = (body.x - start.x)[None] / dt
        return body.moved(rates=rates, stretch_rate=(body.stretch - start.stretch) / dt)

    def events(self, body: Body, t: float) -> Body:
        """Start and end loads, remove cells, and then add cells, where their time is t."""
        reloaded = self.plan.loads.at(t + self.slack) is not self.loading
        if reloaded:
            self._load(t)
        return self._restaged(body, t, reloaded)

    def _restaged(self, before: Body, t: float, reloaded: bool) -> Body:
        """New loads act together with the removals, so a prop can take over from dug ground."""
        body = self.plan.remove(before, self.loading, t, self.slack)
        if body is not before:
            body = self._settled(body, t, None if reloaded else t)
        elif reloaded:
            body = self.loading.applied(body, t)
            if not (self.inertia and self._in_motion(body, t)):
                body = self._settled(body, t, None)
        try:
            grown = self.plan.activate(body, self.loading, t, self.slack, self._relax)
        except SolveError as error:
            raise type(error)(error.cause, t) from None
        return body if grown is body else self._settled(grown, t, t)

    def _settled(self, body: Body, t: float, since: float | None) -> Body:
        if self.inertia:
            return body.moved(needs_initial_acceleration=True)
        return self.equilibrium(body, t, since)

    def _relax(self, body: Body, holds: Holds) -> Body:
        try:
            return Equilibrium(Pinned(holds), Statistics())(body, 0.0, may_fall=True)
        except SolveError as error:
            raise GrowthError(
                f"new cells cannot be carried onto the body: {error.cause.split('. ')[0]}"
            ) from None
