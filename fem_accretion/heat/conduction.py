"""A step of conduction on a body that grows and wears, by Alexander's L-stable two-stage method.

The first stage is on the body as it is at that stage, with a trial layer. Heat is the quantity
that is stepped, so what new material brings is kept to rounding.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, det
from ..fem.batch import Batch
from ..fem.batches import batches
from ..fem.body import Body
from ..fem.cutting import unpassed
from ..fem.surface import Surface
from ..fem.temperature import capacity, slopes, temperature_at, temperatures
from ..loads.loading import Loading
from ..materials.thermal import BIRTH_TEMPERATURE, CONDUCTIVITY
from .equations import HeatEquations, basis
from .held import Melt

#: The share of the step at which the first stage lies, and the weight of each stage's own rates.
GAMMA = 1 - np.sqrt(0.5)


class Stage(NamedTuple):
    """What the first stage hands to the second.

    ``start`` is the body without trial layers, at the temperatures from which the second starts.
    For each new cell: its middle, its capacity, and how far its temperature is above its birth's.
    """

    start: Body
    middles: Array
    capacities: Array
    rises: Array
    range: Array


class Latent(NamedTuple):
    """The flux of latent heat into a stage's body at each front.

    ``range`` has its least temperature, and the greatest toward which anything drives it.
    """

    body: Body
    fluxes: dict[str, list[tuple[Surface, Array]]]
    range: tuple[float, float]


def _new_cells(body: Body, layers: int) -> Iterator[tuple[Batch, Array, Array]]:
    """Batches with cells newer than some layer: their nodes, and the capacities of those cells."""
    for batch in batches(body):
        if (new := batch.frozen["layer"] > layers).any():
            yield batch, batch.nodes_in(body), capacity(batch) * new


def _known_heat(equations: HeatEquations, layers: int) -> tuple[Array, Array]:
    """That of the old cells as they are, and of the new ones as born; and the range of both."""
    body, theta = equations.body, temperatures(equations.body)
    old = [
        (nodes, matrices * (batch.frozen["layer"] <= layers)[:, None, None])
        for batch, (nodes, matrices) in zip(equations.batches, equations.masses, strict=True)
    ]
    heat, seen = equations.times(old, theta), np.zeros(len(theta), dtype=bool)
    for batch, (nodes, _) in zip(equations.batches, equations.masses, strict=True):
        seen[nodes[:, batch.frozen["layer"] <= layers]] = True
    found = [theta[seen & unpassed(body)]]
    found += [
        temperature_at(body, b)[:, b.frozen["layer"] <= layers].ravel()
        for b in equations.batches
        if b.cut
    ]
    for batch, nodes, weights in _new_cells(equations.body, layers):
        born = batch.frozen[BIRTH_TEMPERATURE]
        heat += equations.gather(nodes, (basis(batch) * weights * born).sum(axis=1))
        found.append(born[weights > 0])
    every = np.concatenate(found)
    return heat, np.array([every.min(), every.max()])


def _widened(range_: Array, body: Body) -> Array:
    own = temperatures(body)[unpassed(body)]
    return np.array([own.min(initial=range_[0]), own.max(initial=range_[1])])


def mixed(body: Body, layers: int, loading: Loading) -> Body:
    """After cells newer than a layer were born at once. Shared nodes take both sides' mean."""
    equations = HeatEquations(body)
    heat, range_ = _known_heat(equations, layers)
    return body.moved(temperature=equations.solve(heat, 0.0, loading, body.time, range_))


def ahead(body: Body, dt: float) -> Body:
    """Where the body will be in a time, unless its rates lead far from its present shape."""
    if not (body.rates[0].any() or body.stretch_rate):
        return body
    moved = body.extrapolated(dt)
    for batch in batches(body):
        now, then = (
            det(batch.gradient(b.unknowns(b.x[:, batch.nodes_in(body)]))) for b in (body, moved)
        )
        if (np.abs(then / now - 1) > 0.3).any():
            return body
    return moved


def _through_layer(body: Body, batch: Batch, flow: Array, dt: float) -> Array:
    """Heat ``(k, n)`` that is taken from all through a layer, and put on its top instead.

    Arriving heat enters at the front, and is conducted through the layer. That counts for second
    order while the layer is thin for conduction; a thick one just keeps the heat that it came with.
    """
    gradients, volumes = slopes(body, batch)
    across = np.einsum(
        "ikqn,kq->iqn", gradients, np.repeat(batch.shape.nodes[-1:].T, len(volumes), 1)
    )
    peclet = capacity(batch) / (
        volumes * batch.frozen[CONDUCTIVITY] * (across**2).sum(axis=0) * dt + 1e-300
    )
    # Only a swept cell has the share of the step as its last coordinate.
    born, share = batch.frozen["born"], batch.xi[-1]
    swept = np.abs(
        born
        - born.min(axis=0)
        - np.ptp(born, axis=0) * (share - share.min(axis=0)) / np.ptp(share, axis=0)
    )
    flow = flow * (swept.max(axis=0) <= 1e-6 * dt) / (1 + np.minimum(peclet, 1e100) ** 2)
    return (batch.shape.gradient(batch.xi)[-1] * share * flow).sum(axis=1)


def first_stage(
    worn: Body, laid: Body, loading: Loading, melts: Sequence[Melt], t0: float, dt: float
) -> tuple[Stage, Latent]:
    """``laid`` is the body ``worn`` with the trial layers of the first stage."""
    equations = HeatEquations(trial := ahead(laid, GAMMA * dt), melts)
    heat, range_ = _known_heat(equations, worn.layers)
    for batch, nodes, weights in _new_cells(equations.body, worn.layers):
        excess = batch.frozen[BIRTH_TEMPERATURE] - temperature_at(trial, batch)
        heat += equations.gather(nodes, _through_layer(trial, batch, weights * excess, GAMMA * dt))
    theta = equations.solve(heat, GAMMA * dt, loading, t0 + GAMMA * dt, range_)
    after, found = trial.moved(temperature=theta), [np.zeros((len(trial.x) + 2, 0))]
    for batch, nodes, weights in _new_cells(equations.body, worn.layers):
        new, rises = (
            weights.sum(axis=0) > 0,
            temperature_at(after, batch) - batch.frozen[BIRTH_TEMPERATURE],
        )
        sums = weights.sum(axis=0)[new]
        found.append(
            np.vstack(
                [
                    trial.x[:, nodes[:, new]].mean(axis=1),
                    sums,
                    (weights * rises).sum(axis=0)[new] / sums,
                ]
            )
        )
    *middles, capacities, rises = np.hstack(found)
    start = temperatures(worn).copy()
    _, own, there = np.intersect1d(worn.ids, trial.ids, True, return_indices=True)
    start[own] += (theta[there] - start[own]) * (1 - GAMMA) / GAMMA
    range_ = _widened(range_, after)
    stage = Stage(worn.moved(temperature=start), np.array(middles), capacities, rises, range_)
    return stage, Latent(laid, equations.latent, (range_[0], equations.warmest))


def second_stage(
    body: Body,
    layers: int,
    stage: Stage,
    loading: Loading,
    melts: Sequence[Melt],
    t1: float,
    dt: float,
) -> tuple[Body, Latent]:
    """The body, with its cells newer than a layer, at the temperatures of the step's end."""
    equations = HeatEquations(moved := ahead(body, dt), melts)
    heat, births = _known_heat(equations, layers)[0], [stage.range]
    # The layer loses heat all through the step as the trial layer did in the first stage.
    missing, spread = (1 - GAMMA) / GAMMA * stage.capacities @ stage.rises, np.zeros(len(heat))
    tree = cKDTree(stage.middles.T) if len(stage.rises) else None
    for batch, nodes, weights in _new_cells(equations.body, layers):
        births.append(batch.frozen[BIRTH_TEMPERATURE][weights > 0])
        if tree is not None:
            rises = stage.rises[tree.query(moved.x[:, nodes].mean(axis=1).T)[1]]
            shares = (basis(batch) * weights).sum(axis=1)
            flow = _through_layer(moved, batch, -GAMMA * weights * rises, dt)
            heat += equations.gather(nodes, (1 - GAMMA) * shares * rises + flow)
            missing -= (1 - GAMMA) * (shares * rises).sum()
            spread += equations.gather(nodes, shares)
    if not spread.any():
        spread = equations.times(equations.masses, np.ones(len(heat)))
    heat += missing * spread / spread.sum()
    every = np.concatenate(births)
    theta = equations.solve(heat, GAMMA * dt, loading, t1, np.array([every.min(), every.max()]))
    coldest = min(every.min(), theta[unpassed(body)].min(initial=np.inf))
    return body.moved(temperature=theta), Latent(
        body, equations.latent, (coldest, equations.warmest)
    )


def excess_heat(body: Body, layers: int) -> Array:
    """What cells newer than a layer had at birth above what they have now, at the nodes."""
    found = np.zeros(len(body.ids))
    for batch, nodes, weights in _new_cells(body, layers):
        excess = weights * (batch.frozen[BIRTH_TEMPERATURE] - temperature_at(body, batch))
        np.add.at(found, nodes, (basis(batch) * excess).sum(axis=1))
    return found


def refrozen(body: Body, layers: int, before: Array, loading: Loading) -> Body:
    """A second placing changes the mass of new cells, and so their `excess_heat` from before."""
    equations = HeatEquations(body)
    heat = equations.times(equations.masses, temperatures(body))
    heat += excess_heat(body, layers) - before
    range_ = _widened(_known_heat(equations, layers)[1], body)
    return body.moved(temperature=equations.solve(heat, 0.0, loading, body.time, range_))


def given(body: Body, loading: Loading, t: float) -> Body:
    """The body at the `BodyTemperature` of a time, if there is one."""
    if loading.body_temperature is None:
        return body
    return body.moved(temperature=loading.body_temperature.value.at(body.absolute(body.x), t))
