"""What a step does ahead of its mechanics: it wears the body, lays layers, and conducts heat."""

from ..errors import GrowthError
from ..fem.body import Body
from ..heat.conduction import GAMMA, Latent, Stage, first_stage, given, second_stage
from ..loads.loading import Loading
from .accretion.layer import Layer
from .plan import Plan
from .stefan import Fronts, Speeds


def grown(
    plan: Plan, body: Body, loading: Loading, t0: float, t1: float, graded: bool
) -> tuple[Body, list[Layer]]:
    """The body worn, with its new layers, and at the temperatures of t₁.

    If steps may be ``graded``, one is refused in which a front starts on next to no solid,
    or closes.
    """
    dt = t1 - t0
    if not (plan.conducts_under(loading) and body.cell_count):
        body, layers = plan.place(plan.ablate(body, loading, t0, t1), loading, t0, t1)
        if loading.body_temperature is not None:
            body = body.moved(temperature=given(body.extrapolated(dt), loading, t1).temperature)
        return body, layers
    early, fronts = t0 + GAMMA * dt, Fronts(plan, body, t0, dt)

    def first(melting: Speeds, freezing: Speeds) -> tuple[Stage, Latent]:
        worn = plan.given(melting).ablate(body, loading, t0, early)
        trial = plan.given(freezing).place(worn, loading, t0, early)[0]
        return first_stage(worn, trial, loading, fronts.melts, t0, dt)

    def second(melting: Speeds, freezing: Speeds) -> tuple[tuple[Body, list[Layer]], Latent]:
        worn = plan.given(melting).ablate(stage.start, loading, early, t1)
        laid, layers = plan.given(freezing).place(worn, loading, t0, t1)
        laid, latent = second_stage(laid, worn.layers, stage, loading, fronts.melts, t1, dt)
        return (laid, layers), latent

    stage = fronts.first(first)
    found = fronts.second(second)
    if graded and fronts.hasty:
        raise GrowthError("a front moves too far for one step")
    return found
