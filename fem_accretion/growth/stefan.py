"""Fronts that move by Stefan's condition, implicitly, in each stage of a step of conduction.

The unknown is the mass that a stage freezes per area, at points on the front of the step's start.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..errors import GrowthError
from ..fem.body import Body
from ..fem.cutting import unpassed
from ..fem.sampling import interpolate
from ..fem.surface import Surface, surfaces
from ..fem.temperature import temperatures
from ..heat.conduction import GAMMA, Latent, ahead
from ..heat.held import Melt, in_cut_cells
from ..loads.forces import Site
from ..materials.models import Material
from ..materials.thermal import CONDUCTIVITY
from ..values import Field, Value
from .along_front import AlongFront
from .processes import PhaseChange

T = TypeVar("T")
#: For the stand-ins of speeds, their values.
Speeds = dict[Value, Value]
Attempt = Callable[[Speeds, Speeds], tuple[T, Latent]]

#: A place is at the melting point if it is below it by less than this share of the coldest
#: place's distance: where the last step held it at every point, and where it did not.
_WET, _ROUGHLY_WET = 1e-4, 0.05
#: The iteration ends when the masses miss by less than these shares: in sum, and point by point.
_SUM, _POINTS = 1e-7, 1e-3
#: Layers are meshed anew in each trial, which is noise. A miss below this that stalls ends it too.
_NOISE, _STALLS, _ITERATIONS = 0.03, 2, 30
#: A front that would move by less than this share of the body's size rests.
_RESTING = 1e-8
#: A step is hasty if its first stage is faster than its mean by this factor, and it freezes this
#: share of what that stage could on a solid of no thickness.
_SLOWED, _FAR = 1.12, 0.5


@dataclass(frozen=True)
class Samples:
    """A front's points, gathered about the nodes of their cells, where they are at mid-step."""

    x: Array
    area: Array
    _groups: Array
    _weights: Array

    @staticmethod
    def of(body: Body, own: Sequence[Surface], dt: float) -> "Samples":
        """Those of some surfaces of a body that stands as it did at the start of a step."""
        midway = body.moved(x=(body.x + ahead(body, dt).x) / 2)
        sites = [Site.of(midway, each) for each in own]
        nearest = [
            np.take_along_axis(
                body.cell_nodes(each.index)[:, each.cells],
                each.block.shape.basis(each.xi).argmax(axis=0),
                0,
            )
            for each in own
        ]
        x, area = (_flat([getattr(site, name) for site in sites]) for name in ("x", "area"))
        sizes = np.linalg.norm(area, axis=0)
        # The two sides of a ridge, or of a wall that is one cell thin, stay apart.
        axis = np.abs(area).argmax(axis=0)
        side = 2 * axis + (area[axis, np.arange(len(axis))] > 0)
        keys = np.where(sizes > 0, 6 * _flat(nearest) + side, -1)
        groups = np.unique(np.append(-1, keys), return_inverse=True)[1][1:]
        weights = sizes / np.maximum(np.bincount(groups, sizes), 1e-300)[groups]
        x, area = (
            np.array([np.bincount(groups, row)[1:] for row in each]) for each in (x * weights, area)
        )
        return Samples(x, area, groups, weights)

    @property
    def sizes(self) -> Array:
        """Their areas."""
        return np.linalg.norm(self.area, axis=0)

    def mean(self, values: Sequence[Array]) -> Array:
        """Of values at the points of the surfaces."""
        return np.bincount(self._groups, _flat(values) * self._weights)[1:]


def _flat(parts: Sequence[Array]) -> Array:
    return np.concatenate([each.reshape(*each.shape[:-2], -1) for each in parts], axis=-1)


class _Front:
    """One `PhaseChange` in one step."""

    def __init__(
        self, process: PhaseChange, material: Material, body: Body, t0: float, dt: float
    ) -> None:
        self.process, self.dt, own = process, dt, surfaces(body, process.boundary)
        self.samples = samples = Samples.of(body, own, dt)
        x, theta, middle = samples.x, temperatures(body), t0 + dt / 2
        self.latent_heat = process.latent_heat.at(x, middle)
        #: The mass per current area of a unit depth that freezes, and that melts.
        self._freezing = material.properties(x, middle)["density"]
        self._melting = samples.mean(
            [
                each.frozen["density"]
                * each.natural_area
                / np.maximum(np.linalg.norm(Site.of(body, each).area, axis=0), 1e-300)
                for each in own
            ]
        )
        self.resting = _RESTING * body.extent * self._freezing
        melting = process.melting.at(x, t0)
        below = melting - samples.mean(
            [interpolate(body, theta, e.index, e.cells, e.xi) for e in own]
        )
        rough = (
            samples.mean([in_cut_cells(body, e) | (e.frozen["born"] > t0 - 1e-3 * dt) for e in own])
            > 0
        )
        span = np.abs(melting - theta[unpassed(body)].min(initial=np.inf))
        wet, tree = (
            below <= np.where(rough, _ROUGHLY_WET, _WET) * span + 1e-12 * np.abs(melting),
            cKDTree(x.T),
        )
        self.melt = Melt(process.supply, process.melting, lambda at: wet[tree.query(at.T)[1].T])
        self._conductivity = samples.mean([each.frozen[CONDUCTIVITY] for each in own])
        self._melting_point = melting

    def speeds(self, masses: Array, times: tuple[float, float]) -> tuple[Speeds, Speeds]:
        """Those that melt some masses in one time, and those that freeze them in another."""
        masses = np.where(np.abs(masses) > self.resting, masses, 0.0)
        depths = masses / np.where(masses > 0, self._freezing, self._melting)
        freezing, thawing = self.process.freezing.speed, self.process.thawing.speed
        assert freezing is not None
        none = Value(0.0, "")
        return {freezing: none, thawing: self._value(-depths / times[0])}, {
            freezing: self._value(depths / times[1]),
            thawing: none,
        }

    def _value(self, speeds: Array) -> Value:
        what = f'the speed of "{self.process.boundary}"'
        if speeds.max() <= 0 or np.ptp(speeds) <= 1e-7 * speeds.max():
            return Value(max(speeds.mean(), 0.0), what)
        return Value(Field(AlongFront(self.samples.x, self.samples.area, speeds)), what)

    def rates(self, latent: Latent) -> Array:
        """The mass that freezes per area and time, from the heat that a stage's front gave."""
        found = latent.fluxes[self.process.boundary]
        there = (
            Samples.of(latent.body, [surface for surface, _ in found], self.dt) if found else None
        )
        if there is None or not there.x.size:
            return 0 * self.latent_heat
        fluxes = there.mean([flux for _, flux in found])
        return AlongFront(there.x, there.area, fluxes)(self.samples.x) / self.latent_heat

    def reach(self, latent: Latent, time: float) -> Array:
        """About the most that conduction could freeze in a time, were the solid of no thickness."""
        span = np.abs(self._melting_point - latent.coldest)
        return np.sqrt(self._conductivity * span * time * self._freezing / self.latent_heat)


class Fronts:
    """All that freeze or melt in a step.

    An attempt takes the speeds of melting and of freezing, and returns a result with its `Latent`.
    """

    def __init__(
        self, processes: Sequence[tuple[PhaseChange, Material]], body: Body, t0: float, dt: float
    ) -> None:
        self._fronts = [
            _Front(process, material, body, t0, dt)
            for process, material in processes
            if any(each.natural_area.any() for each in surfaces(body, process.boundary))
        ]
        self.melts, self._dt = [each.melt for each in self._fronts], dt
        self._ends = np.cumsum([each.samples.x.shape[1] for each in self._fronts], dtype=int)
        areas = self._joined(lambda each: each.samples.sizes)
        self._shares, self._resting = areas / areas.sum(), self._joined(lambda each: each.resting)
        self._relaxation = 1.0
        #: What the first stage froze, what its heat would have frozen, and the most that could.
        self._moved = self._gained = self._reach = 0 * areas
        #: Whether a front ran so far and slowed so much that shorter steps are far better.
        self.hasty = False

    def _joined(self, values: Callable[[_Front], Array]) -> Array:
        return np.concatenate([np.zeros(0), *(values(each) for each in self._fronts)])

    def first(self, attempt: Attempt[T]) -> T:
        """The result of the first stage, at the speeds that its heat bears out."""
        none, time = self._moved, GAMMA * self._dt
        found, self._moved, self._gained = self._iterate(attempt, none, none, none, (time, time))
        return found

    def second(self, attempt: Attempt[T]) -> T:
        """It melts on from where the first has left the front, and freezes over the whole step."""
        steady, times = self._gained / GAMMA, ((1 - GAMMA) * self._dt, self._dt)
        found, masses, _ = self._iterate(
            attempt, steady, (1 - GAMMA) * steady, np.minimum(self._moved, 0), times
        )
        total, steady, reach = (
            self._shares @ np.maximum(m, 0) for m in (masses, steady, self._reach)
        )
        self.hasty = bool(steady > _SLOWED * total and total > _FAR * reach)
        return found

    def _speeds(self, masses: Array, times: tuple[float, float]) -> list[Speeds]:
        found: list[Speeds] = [{}, {}]
        for front, own in zip(self._fronts, np.split(masses, self._ends), strict=False):
            for speeds, more in zip(found, front.speeds(own, times), strict=True):
                speeds |= more
        return found

    def _iterate(
        self,
        attempt: Attempt[T],
        masses: Array,
        known: Array,
        done: Array,
        times: tuple[float, float],
    ) -> tuple[T, Array, Array]:
        """Solve masses = known + what the stage's heat freezes. Returns a result and those two."""
        weight, shares = GAMMA * self._dt, self._shares
        before, least, stalls = None, np.inf, 0
        for _ in range(_ITERATIONS):
            found, latent = attempt(*self._speeds(masses - done, times))
            gained = weight * self._joined(partial(_Front.rates, latent=latent))
            self._reach = self._joined(partial(_Front.reach, latent=latent, time=weight))
            miss = known + gained - masses
            scale = np.sqrt(shares @ np.maximum(masses**2, gained**2))
            size = np.sqrt(shares @ np.maximum(np.abs(miss) - self._resting, 0) ** 2)
            stalls, least = (0 if size < 0.7 * least else stalls + 1), min(size, least)
            closed = abs(shares @ miss) <= _SUM * scale + shares @ self._resting
            if (closed and size <= _POINTS * scale) or (
                stalls >= _STALLS and size <= _NOISE * scale
            ):
                return found, masses, gained
            miss = np.minimum(miss, np.maximum(self._reach, np.abs(masses)))
            if before is not None and (change := miss - before).any():
                # Aitken's rule, which for one unknown is the secant's.
                factor = -self._relaxation * (shares @ (before * change)) / (shares @ change**2)
                self._relaxation = np.clip(factor, 0.05, 1.5) if factor > 0 else 0.5
            masses, before = masses + self._relaxation * miss, miss
        name = self._fronts[0].process.boundary
        raise GrowthError(f'the speed of "{name}" does not converge; take shorter steps')
