"""Stress and equilibrium of a tube whose material is given.

Incompressibility leaves two unknowns, since λz r² − v is the same in every layer. A *shape* holds
them along its first axis, as ln λz and ln(λz r²/v) at the bore. The logarithms keep lengths
positive, and make the tolerances independent of units.
"""

import numpy as np

from fem_accretion.reference.inputs import Array, Loads, Tube
from fem_accretion.reference.wall import AXIS, Layers, Wall

TOLERANCE = 1e-10
_PROBE = 1e-7
_PROBES = np.array([[0, _PROBE, 0], [0, 0, _PROBE]])[..., None]
_LONGEST_STEP = 0.5
_LARGEST_SHAPE = 14.0


class NoEquilibrium(Exception):
    """Newton's method finds no stable equilibrium."""


def radius_squared(volume: Array, bore_volume: Array, shape: Array) -> Array:
    """r² of the layers with the given v."""
    return (volume - bore_volume + bore_volume * np.exp(shape[1])) * np.exp(-shape[0])


def stretches_squared(layers: Layers, r2: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The squares of the elastic stretches along r, θ and z."""
    hoop = r2 / layers.radius**2
    axial = np.exp(2 * shape[0]) / layers.length**2
    return 1 / (hoop * axial), hoop, axial


def differences(tube: Tube, radial: Array, hoop: Array, axial: Array) -> tuple[Array, Array]:
    """σθθ − σrr and σzz − σrr from squared stretches; NaN beyond the material's range."""
    W1, W2 = map(
        np.asarray, tube.derivatives(radial + hoop + axial, 1 / radial + 1 / hoop + 1 / axial)
    )
    around, along = 2 * (W1 + W2 * axial), 2 * (W1 + W2 * hoop)
    # Past the locking strain of a material such as Gent's, the formulas give negative moduli.
    valid = np.where((around > 0) & (along > 0), 1.0, np.nan)
    return valid * around * (hoop - radial), valid * along * (axial - radial)


def resultants(tube: Tube, layers: Layers, bore: Layers, shape: Array) -> tuple[Array, Array]:
    """The axial force and the bore pressure that hold a shape (2, ..., n).

    `layers` is a quadrature across the wall. If it starts further out than the bore, the
    pressure returned is −σrr where it starts.
    """
    shape, bore_volume = shape[..., None], bore.volume[:, None]
    live = layers.d_volume != 0
    r2 = np.where(live, radius_squared(layers.volume, bore_volume, shape), 1.0)
    squares = (np.where(live, each, 1.0) for each in stretches_squared(layers, r2, shape))
    hoop, axial = differences(tube, *squares)
    stretch = np.exp(shape[0])
    d_radial = hoop * layers.d_volume / (2 * stretch * r2)
    if tube.area == "current":
        area, d_area = layers.volume - bore_volume, layers.d_volume
    else:
        area, d_area = layers.label**2 - bore.label[:, None] ** 2, 2 * layers.label * layers.d_label
    # The share of σrr in σzz is integrated by parts, which avoids a nested integral.
    force = np.pi * ((axial * d_area - area * d_radial) / stretch).sum(-1)
    return force, d_radial.sum(-1)


class Newton:
    """Newton's method on the shapes (2, n) of n bodies at once, which may change between steps."""

    def __init__(self, tube: Tube, loads: Loads, guess: Array) -> None:
        self.tube, self.loads = tube, loads
        self.shape = np.repeat(guess[:, None], len(loads.axial), axis=1)
        if loads.held:
            self.shape[0] = np.log(loads.axial)
        self._stable = self.shape
        self._retreats = 0

    def step(self, wall: Wall, bore: Array, front: Array) -> float:
        """Improve `shape` for the material between two places, and return the size of the step."""
        shapes = self.shape[:, None] + _PROBES
        with np.errstate(all="ignore"):
            force, pressure = resultants(
                self.tube, wall.between(bore, front), wall.at(bore), shapes
            )
            held, target = self.loads.held, self.loads.axial
            axial = shapes[0] - np.log(target) if held else force - target
            # A solid rod has no bore to load: its axis stays on the axis.
            radial = np.where(bore <= AXIS - 1, shapes[1], pressure - self.loads.pressure)
            (a, b), (c, d) = (axial[1:] - axial[0]) / _PROBE, (radial[1:] - radial[0]) / _PROBE
            determinant = a * d - b * c
            step = np.array([b * radial[0] - d * axial[0], c * axial[0] - a * radial[0]])
            step /= determinant
        stable = (determinant > 0) & (d > 0) & np.isfinite(step).all(0)
        if not stable.all():
            self._retreats += 1
            if self._retreats > 10 or self.shape is self._stable:
                raise NoEquilibrium
            self.shape = np.where(stable, self.shape, (self.shape + self._stable) / 2)
            return np.inf
        size = np.abs(step).max(0)
        self._stable = self.shape
        self.shape = self.shape + step / np.maximum(size / _LONGEST_STEP, 1)
        if np.abs(self.shape).max() > _LARGEST_SHAPE:
            raise NoEquilibrium
        return float(size.max())


def settle(tube: Tube, wall: Wall, bore: Array, front: Array, loads: Loads, guess: Array) -> Array:
    """The shape (2,) of one body in stable equilibrium with its loads."""
    newton = Newton(tube, loads, guess)
    for _ in range(80):
        if newton.step(wall, bore, front) < TOLERANCE:
            return newton.shape[:, 0]
    raise NoEquilibrium
