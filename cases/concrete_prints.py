"""Four walls of fresh concrete were printed until they fell. At which layer, and how?

Nothing is fitted. The data are those of Suiker (2018), Wolfs and Suiker (2019) and Suiker et al.
(2020). A quarter of each closed wall is built, and half of the free one. Units are m, s and Pa.
"""

from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa


class Print(NamedTuple):
    sides: tuple  # of the nozzle's path
    layer: tuple  # width, height and seconds
    density: float
    young: tuple  # when fresh, and its relative gain a second
    strength: tuple | None
    fell: float
    how: str


STIFFNESS, STRENGTH = (48564, 8.954e-4), (2835, 1.934e-3)
PRINTS = {
    "rectangle": Print(
        (0.625, 0.25), (0.0435, 0.0092, 21), 2020, (78100, 2.6e-4), (5984, 4.1e-4), 33, "buckled"
    ),
    "free wall": Print((1.0, 0), (0.06, 0.0095, 9.6), 2100, (39500, 7.2e-4), None, 21, "buckled"),
    "square 500": Print(
        (0.5, 0.5), (0.055, 0.0095, 19.2), 2100, STIFFNESS, STRENGTH, 27.5, "buckled"
    ),
    "square 250": Print(
        (0.25, 0.25), (0.055, 0.0095, 9.6), 2100, STIFFNESS, STRENGTH, 23, "yielded"
    ),
}
LAYERS = 45


def wall(own, across, length):
    """An L with a square corner, or a straight piece."""
    (a, b), (width, height, _) = np.array(own.sides) / 2, own.layer

    def line(half):
        inner = half - width / 2
        along = np.linspace(0, inner, 1 + int(np.ceil(inner / length)))
        return np.r_[along, inner + width * np.arange(1, across + 1) / across]

    z = height * np.arange(LAYERS + 1)
    if not b:
        mesh = skfem.MeshHex.init_tensor(
            line(a - width / 2), np.linspace(1, 1 + width, across + 1), z
        )
    else:
        mesh = skfem.MeshHex.init_tensor(line(a), line(b), z)
        mesh = mesh.remove_elements(lambda x: (x[0] < a - width / 2) & (x[1] < b - width / 2))
    planes = {"base": lambda x: x[2] == 0, "x": lambda x: x[0] == 0, "y": lambda x: x[1] == 0}
    return mesh.with_boundaries(planes)


def fall(own, across, length, placement="carried"):
    """The layer that brings it down, the way, and the last state."""
    _, height, period = own.layer

    def ageing(fresh, gain):
        return fa.ByAge(lambda age: fresh * (1 + gain * age))

    plastic = own.strength and fa.VonMises(ageing(*own.strength))
    planes = map(fa.Symmetry, "xy"[: 1 + bool(own.sides[1])])
    problem = fa.Problem(
        wall(own, across, length),
        "3d",
        fa.Elastic(ageing(*own.young), 0.3, own.density, plastic=plastic),
        growth=[fa.Activation(lambda x: period * np.ceil(x[2] / height), placement=placement)],
        loads=[fa.Fixed("base"), fa.Gravity([0, 0, -9.81]), *planes],
    )
    for state in fa.steps(problem, period * np.arange(LAYERS + 1), stability="stop"):
        # Our material does not soften, so it would stand on after a whole layer flows.
        layer = (state.field("label")[2] / height).astype(int)
        flowing = np.bincount(layer, state.weights * (state.field("plastic_strain") > 0))
        if (flowing > 0.9 * np.bincount(layer, state.weights)).any():
            return round(state.time / period), "yielded", state
    return round(state.time / period), "buckled", state
