"""Growth in time, by Chebyshev collocation on spans that are halved until they are resolved.

Equilibrium at one time involves every layer laid before it, so the problem is a Volterra integral
equation. Halving finds the jumps, kinks and √t starts of the loads without being told of them.
"""

from typing import NamedTuple

import numpy as np

from fem_accretion.errors import SolveError
from fem_accretion.reference.balance import (
    TOLERANCE,
    Newton,
    NoEquilibrium,
    radius_squared,
    stretches_squared,
)
from fem_accretion.reference.inputs import Array, Drive, Tube
from fem_accretion.reference.wall import INTEGRAL, NODES, SERIES, Layers, Wall

ABLATED = "the tube is ablated away"
UNBALANCED = "the tube has no stable equilibrium under these loads"

# Spans are measured as shares of the whole run.
_SPAN_ERROR = 2e-10
_SHORTEST_SPAN = 1e-10
_SHORTEST_RETRY = 1e-6
_MOST_SPANS = 4000


class Growth(NamedTuple):
    """A run so far. Band j of the wall was laid from `times[j]` to `times[j + 1]`.

    `paths[j]` holds the shape and the depth of the bore at that span's nodes, shape (3, nodes).
    """

    wall: Wall
    times: list[float]
    paths: list[Array]


def march(tube: Tube) -> Growth:
    """Grow the tube from t = 0 to its end."""
    wall, times = Wall(tube.outer), [0.0]
    paths: list[Array] = []
    latest = np.array([0.0, 0.0, tube.inner])
    marks = np.sort(np.append(tube.corners(), tube.end * np.array([0.25, 0.5, 0.75, 1])))
    apart = np.diff(marks, append=np.inf) > _SHORTEST_RETRY * tube.end
    stops = marks[apart & (marks > _SHORTEST_RETRY * tube.end)][::-1].tolist()
    while stops:
        start, span = times[-1], stops[-1] - times[-1]
        share = span / tube.end
        if wall.bands >= _MOST_SPANS:
            raise SolveError("the loads or speeds are too rough in time to be resolved", start)
        # The end nodes are read just inside the span, so a jump between two spans costs nothing.
        margin = 1e-13 * tube.end
        drive = tube.drive(start + np.clip(span * NODES, margin, span - margin))
        if _resolved(_dimensionless(tube, drive), share):
            try:
                band, path = _collocate(tube, wall, drive, span, latest)
            except NoEquilibrium:
                if share < _SHORTEST_RETRY:
                    raise SolveError(_cause(tube, wall, drive, span, latest), start) from None
            else:
                thin = band.label[-1] - band.label[0] < 0.25 * band.radius.min()
                # The bore's depth is an integral already, so its error is not scaled by the span.
                scale = np.array([[1], [1], [share * band.depth[-1]]])
                if thin and _resolved(path / scale, share):
                    wall, latest = wall.grown(band), path[:, -1]
                    times.append(stops.pop())
                    paths.append(path)
                    continue
                if share < _SHORTEST_SPAN:
                    raise SolveError("accretion is too fast to be resolved", start)
        stops.append(start + span / 2)
    return Growth(wall, times, paths)


def _collocate(
    tube: Tube, wall: Wall, drive: Drive, span: float, latest: Array
) -> tuple[Layers, Array]:
    """The band laid in one span, and the tube's path through it.

    Each pass lays the band on the present guess of the path, and takes one Newton step.
    """
    base = wall.at(np.array([float(wall.bands)]))
    front = wall.bands + NODES
    d_label, d_worn = span * drive.accretion, span * drive.ablation
    label = base.label + d_label @ INTEGRAL
    depth = base.depth + (d_label / drive.prestretch[0]) @ INTEGRAL
    volume = base.volume * np.ones_like(NODES)
    worn = latest[2] + d_worn @ INTEGRAL
    bore = wall.at(wall.find("depth", np.minimum(worn, base.depth)))
    newton = Newton(tube, drive.loads, latest[:2])
    for attempt in range(50):
        shape, before = newton.shape, (volume, worn, bore.volume)
        stretch = np.exp(shape[0])
        # √v grows at the rate √λz u r/r₀, and the ratio r/r₀ to a uniaxial state varies slowly.
        ratio = radius_squared(volume, np.minimum(bore.volume, volume), shape) * stretch / volume
        volume = (np.sqrt(base.volume) + (np.sqrt(stretch * ratio) * d_label) @ INTEGRAL) ** 2
        r = np.sqrt(ratio * volume / stretch)
        natural = r / drive.prestretch[1], stretch / drive.prestretch[2]
        band = Layers(label, depth, volume, *natural, d_label, 2 * stretch * r * d_label)
        trial = wall.grown(band)

        # The rate jumps between unlike layers, and a node there may hop from side to side for good.
        # In a very short span either side will do.
        hopping = attempt > 12 and span < 10 * _SHORTEST_RETRY * tube.end
        if tube.measure == "current" and not hopping:
            r2 = radius_squared(bore.volume, bore.volume, shape)
            worn = latest[2] + (d_worn / np.sqrt(stretches_squared(bore, r2, shape)[0])) @ INTEGRAL
        if np.any(worn >= depth):
            break
        place = trial.find("depth", worn)
        bore = trial.at(place)
        change = np.abs(np.subtract((volume, worn, bore.volume), before) / [volume, depth, volume])
        if max(newton.step(trial, place, front), change.max()) < TOLERANCE:
            return band, np.vstack([newton.shape, worn])
    raise NoEquilibrium


def _dimensionless(tube: Tube, drive: Drive) -> Array:
    """Everything prescribed, scaled so that a change of 1 is a large one."""
    held, axial, pressure = drive.loads
    rows = np.vstack(
        [
            np.log(axial) if held else axial / (tube.mu * tube.outer**2),
            pressure / tube.mu,
            np.array([drive.accretion, drive.ablation]) * tube.end / tube.outer,
            drive.prestretch,
        ]
    )
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1)


def _resolved(values: Array, share: float) -> bool:
    """Whether the series through `values` would put a negligible error into an integral."""
    return share < _SHORTEST_SPAN or np.abs(values @ SERIES[:, -2:]).max() * share < _SPAN_ERROR


def _cause(tube: Tube, wall: Wall, drive: Drive, span: float, latest: Array) -> str:
    """Why the shortest span failed. Under load, a wall gives way just before it vanishes."""
    thickness = wall.at(np.array([float(wall.bands)])).depth[0] - latest[2]
    wear = drive.ablation.max()
    gone = thickness < max(1e-3 * (tube.outer - tube.inner), 2 * span * wear)
    return ABLATED if wear > 0 and gone else UNBALANCED
