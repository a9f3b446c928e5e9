"""Four walls of fresh concrete were printed until they fell. At which layer, and how?

Nothing is fitted. The data are those of Suiker (2018), Wolfs and Suiker (2019) and Suiker et al.
(2020). A quarter of each closed wall is built, and half of the free one. Units are m, s and Pa.
"""

from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.linalg import eigh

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


def fall(own, across, length):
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
        growth=[fa.Activation(lambda x: period * np.ceil(x[2] / height), placement="drawn")],
        loads=[fa.Fixed("base"), fa.Gravity([0, 0, -9.81]), *planes],
    )
    for state in fa.steps(problem, period * np.arange(1, LAYERS + 1), stability="stop"):
        # Our material does not soften, so it would stand on long after most of a layer flows.
        layer = (state.field("label")[2] / height).astype(int)
        flowing = np.bincount(layer, state.weights * (state.field("plastic_strain") > 0))
        if (flowing > 0.5 * np.bincount(layer, state.weights)).any():
            return round(state.time / period), "yielded", state
    return round(state.time / period), "buckled", state


def plate(own, clamped):
    """The layer that buckles its longest side as a thin plate with held ends, by Ritz's method."""
    (width, height, period), (fresh, gain) = own.layer, own.young
    # Across the side the mode is sin(πx/b), or its square. These are its curvature's moments.
    k2, k4 = (np.pi / own.sides[0]) ** np.array([2, 4]) * ([4 / 3, 16 / 3] if clamped else 1)
    s, weights = np.polynomial.legendre.leggauss(16)
    s, n = (s + 1) / 2, np.arange(2, 8)[:, None]
    for layers in range(1, LAYERS):
        tall = layers * height
        w, slope, bend = s**n, n * s ** (n - 1) / tall, n * (n - 1) * s ** (n - 2) / tall**2
        D = weights * fresh * (1 + gain * period * layers * (1 - s)) * width**3 / (12 * 0.91)
        coupling = 0.3 * k2 * D * w @ bend.T
        stiffness = D * bend @ bend.T + k4 * D * w @ w.T + 1.4 * k2 * D * slope @ slope.T
        load = own.density * 9.81 * width * tall * weights * (1 - s) * slope @ slope.T
        if eigh(stiffness - coupling - coupling.T, load, eigvals_only=True)[0] < 1:
            return layers


def main(small=False, output=Path("output")):
    # The problem
    names = ["free wall", "square 250"] if small else list(PRINTS)

    # The solve
    falls = {name: fall(PRINTS[name], *((1, 0.1) if small else (2, 0.05))) for name in names}

    # The picture
    figure = plt.figure(figsize=(11, 3.2), layout="constrained")
    ax = figure.add_subplot(1, 3, 1, xlabel="layers when it falls")
    ax.barh(names, [layer for layer, _, _ in falls.values()], 0.5, label="computed")
    ax.plot([PRINTS[name].fell for name in names], names, "ko", label="measured")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    for place, name in ((2, names[0]), (3, names[-1])):
        _, how, state = falls[name]
        shown, limits = (
            ("plastic_strain", (0, 0.02)) if how == "yielded" else (state.lowest_mode(), None)
        )
        ax = figure.add_subplot(1, 3, place, projection="3d")
        fa.plot.field(state, shown, ax=ax, layers=False, limits=limits).set_axis_off()
        ax.set_title(f"{name}, {how}")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "concrete_prints.png")
    plt.close(figure)

    # The check
    for name, (layer, how, _) in falls.items():
        own = PRINTS[name]
        print(f"{name}: {how} at layer {layer}; measured: {own.how} at {own.fell}")
        assert how == own.how
        if name != "rectangle":
            assert abs(layer / own.fell - 1) < 0.15
    # The rectangle misses its measurement, which lies past the buckling of even a clamped plate.
    if "rectangle" in falls:
        hinged, clamped = (plate(PRINTS["rectangle"], held) for held in (False, True))
        print(f"its long side as a plate: hinged {hinged}, clamped {clamped}")
        assert hinged <= falls["rectangle"][0] <= clamped


if __name__ == "__main__":
    main()
