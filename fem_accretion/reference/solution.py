"""The growing tube of Pradhan and Yavari, for any incompressible isotropic material."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fem_accretion.errors import InputError, SolveError
from fem_accretion.reference import balance
from fem_accretion.reference.inputs import (
    Array,
    Derivatives,
    Loads,
    Prestretch,
    Tube,
    Value,
    number,
    numbers,
    positive,
    shear_modulus,
)
from fem_accretion.reference.march import ABLATED, UNBALANCED, march
from fem_accretion.reference.wall import AXIS, SERIES, Wall, basis


def tube(
    *,
    inner: float = 1.0,
    outer: float = 2.0,
    accretion: Value = 1.0,
    ablation: Value = 0.5,
    stretch: Value | None = None,
    force: Value | None = None,
    pressure: Value = 0.0,
    mu: float | None = None,
    derivatives: Derivatives | None = None,
    area: str = "current",
    measure: str = "natural",
    prestretch: Prestretch | None = None,
    end: float = 1.0,
) -> "TubeSolution":
    """Solve for an incompressible tube that grows outside and is ablated inside, under load.

    The defaults are the tube of Pradhan and Yavari's tables. Speeds, loads and the pre-stretch are
    constants or functions of t, and may jump. Results are accurate to about 1e-7.

    Parameters
    ----------
    inner, outer
        The radii of the stress-free initial body. A rod has `inner=0`, and stays solid only while
        `ablation` is 0.
    accretion
        The thickness laid on the deformed outer surface per unit time.
    ablation
        The thickness taken from the bore per unit time.
    stretch, force
        Either λz = dz/dZ (the paper's λ²), or the tensile force on the material of a cross-section
        (open ends). With neither, the force is zero.
    pressure
        The pressure in the bore.
    mu, derivatives
        Either the neo-Hookean shear modulus (1 by default), or a function from arrays I1, I2 to
        the derivatives (W1, W2) of the energy.
    area
        The area in the axial force: "current", or "published" for the paper's 2πR dR/λz.
    measure
        Whether `ablation` is in "natural" (stress-free) or in "current" length.
    prestretch
        The elastic stretches (r, θ, z) of a layer at its birth, or their diagonal matrix. Their
        product is 1.
    end
        The last time. The first is 0.

    Raises
    ------
    InputError
        If an argument, or a value that one of the functions returns, is not valid.
    SolveError
        If the tube is ablated away, or loses its stable equilibrium.

    Examples
    --------
    >>> grown = tube(force=lambda t: 5 * np.pi * t).final
    >>> round(grown.released().axial_stretch, 6)
    1.231293
    """
    if mu is not None and derivatives is not None:
        raise InputError("mu and derivatives are both given; give one material")
    modulus = positive("mu", 1.0 if mu is None else mu)
    if derivatives is not None:
        modulus = shear_modulus(derivatives)
    return TubeSolution(
        Tube(
            inner=number("inner", inner),
            outer=number("outer", outer),
            accretion=accretion,
            ablation=ablation,
            stretch=stretch,
            force=force,
            pressure=pressure,
            mu=modulus,
            derivatives=derivatives or (lambda I1, I2: (modulus / 2, 0.0)),
            area=area,
            measure=measure,
            prestretch=(1.0, 1.0, 1.0) if prestretch is None else prestretch,
            end=positive("end", end),
        )
    )


class TubeSolution:
    """The history of a tube, as returned by `tube`. `final` is its state at the last time."""

    def __init__(self, problem: Tube) -> None:
        self._tube = problem
        self._growth = march(problem)
        self.final = self.at(problem.end)

    def at(self, t: float) -> "TubeState":
        """The state at any time of the run."""
        t, end = number("t", t), self._tube.end
        if not 0 <= t <= end * (1 + 1e-12):
            raise InputError(f"t = {t} is outside the run, which goes from 0 to {end}")
        t = min(t, end)
        wall, times, paths = self._growth
        front = np.interp([t], times, np.arange(len(times)))
        band = max(int(np.ceil(front[0])) - 1, 0)
        path = paths[band] @ SERIES @ basis(front - band)[0]
        # At t = 0 the bore is taken as given, so that a rod starts exactly solid.
        worn = path[2:] if t > 0 else np.array([self._tube.inner])
        if worn[0] >= wall.at(front).depth[0] * (1 - 1e-12):
            raise SolveError(ABLATED, t)
        loads = self._tube.loads(np.array([t]))
        return TubeState(self._tube, wall, t, wall.find("depth", worn), front, loads, path[:2])


class TubeState:
    """A tube in equilibrium.

    Attributes
    ----------
    time
        The time up to which it has grown.
    axial_stretch, axial_force
        λz, relative to the initial body, and the tensile force, with the run's `area`.
    inner, outer
        The current radii.
    labels
        The least and the greatest label R of live material. R is the initial radius in the initial
        body, and the initial outer radius + ∫ accretion dt in accreted material.
    """

    def __init__(
        self,
        problem: Tube,
        wall: Wall,
        time: float,
        bore: Array,
        front: Array,
        loads: Loads,
        guess: Array,
    ) -> None:
        try:
            shape = balance.settle(problem, wall, bore, front, loads, guess)
        except balance.NoEquilibrium:
            raise SolveError(UNBALANCED, time) from None
        self._tube, self._wall, self._bore, self._front = problem, wall, bore, front
        self._shape, self._lining = shape[:, None], wall.at(bore)
        self._solid = bool(bore[0] <= AXIS - 1)
        self.time = time
        self.axial_stretch = float(np.exp(shape[0]))
        self.axial_force = float(self._resultants(bore)[0][0])
        least = 0.0 if self._solid else float(self._lining.label[0])
        self.labels = (least, float(wall.at(front).label[0]))
        self.inner, self.outer = map(float, self.radius(self.labels))

    def __repr__(self) -> str:
        names = "time", "axial_stretch", "axial_force", "inner", "outer"
        return f"TubeState({', '.join(f'{name}={getattr(self, name):.7g}' for name in names)})"

    def radius(self, R: ArrayLike) -> Array:
        """The current radii of the layers with labels R, in the shape of R."""
        labels = _within("R", R, *self.labels)
        volume = self._wall.at(self._place("label", labels)).volume
        r = np.sqrt(balance.radius_squared(volume, self._lining.volume, self._shape))
        return np.where(labels > 0, r, 0.0).reshape(np.shape(R))

    def stress(self, R: ArrayLike) -> Array:
        """The Cauchy stresses (rr, θθ, zz) at n labels, shape (3, n). Tension is positive.

        Where the stress jumps between two layers, the older one is taken.
        """
        return self._stress(self._place("label", _within("R", R, *self.labels)))

    def stress_at(self, r: ArrayLike) -> Array:
        """The Cauchy stresses (rr, θθ, zz) at n current radii, shape (3, n)."""
        radii = _within("r", r, self.inner, self.outer)
        volume = self._lining.volume + self.axial_stretch * (radii**2 - self.inner**2)
        return self._stress(self._place("volume", volume))

    def released(self) -> "TubeState":
        """The same material with no load: the residual state."""
        return self.loaded()

    def loaded(
        self, *, force: float | None = None, stretch: float | None = None, pressure: float = 0.0
    ) -> "TubeState":
        """The same material under these loads alone. `stretch` is λz, from the initial length."""
        loads = Loads.at(np.array([self.time]), stretch, force, pressure)
        if self._solid and loads.pressure[0] != 0:
            raise InputError("a solid rod has no bore for the pressure to act on")
        body = self._tube, self._wall, self.time, self._bore, self._front
        return TubeState(*body, loads, self._shape[:, 0])

    @cached_property
    def a(self) -> float:
        """The paper's a, in F/π = a (s − s⁻²) with s = λz over the released λz.

        That law is exact for a neo-Hookean tube grown with no pressure or pre-stretch. For other
        tubes, a matches its slope at s = 1. It has units of force: the paper's is this over μ R₁².
        """
        free, step = self.released(), 1e-5
        longer, shorter = (
            free.loaded(stretch=free.axial_stretch * s).axial_force for s in (1 + step, 1 - step)
        )
        return (longer - shorter) / (2 * step) / (3 * np.pi)

    @cached_property
    def a_same_size(self) -> float:
        """The paper's å: the `a` of a stress-free tube with the released radii."""
        free = self.released()
        return self._tube.mu * (free.outer**2 - free.inner**2)

    def _place(self, field: str, values: Array) -> Array:
        # The slack passes over the sliver of a band in which a jump in time was bracketed.
        return np.clip(self._wall.find(field, values, slack=1e-8), self._bore, self._front)

    def _resultants(self, place: Array) -> tuple[Array, Array]:
        layers = self._wall.between(place, np.broadcast_to(self._front, place.shape))
        return balance.resultants(self._tube, layers, self._lining, self._shape)

    def _stress(self, place: Array) -> Array:
        layers = self._wall.at(place)
        r2 = balance.radius_squared(layers.volume, self._lining.volume, self._shape)
        squares = balance.stretches_squared(layers, r2, self._shape)
        hoop, axial = balance.differences(self._tube, *squares)
        # Each point has a quadrature of its own, so the points go in blocks to bound the memory.
        radial = np.zeros_like(place)
        for first in range(0, len(place), 256):
            radial[first : first + 256] -= self._resultants(place[first : first + 256])[1]
        return np.array([radial, radial + hoop, radial + axial])


def _within(name: str, values: ArrayLike, low: float, high: float) -> Array:
    """`values` as a flat array in [low, high], forgiving a miss within the solution's accuracy."""
    array = numbers(name, values).ravel()
    clipped = np.clip(array, low, high)
    if (outside := np.abs(array - clipped) > 1e-7 * high).any():
        raise InputError(
            f"{name} = {array[outside][0]:.8g} is outside the wall, "
            f"which goes from {low:.8g} to {high:.8g}"
        )
    return clipped
