"""A web is wound into a roll. How hard does it press on its core?

A stack of sheets is far softer than the web itself, so each turn loosens those below it, and the
pressure levels off. Real stacks stiffen as they are pressed, which a law of our own describes. Both
rolls are checked against Hakiel's method: the sum of the linear responses to each new turn.
Units are m and MPa.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import solve_banded

import fem_accretion as fa

BORE, CORE, OUTER, TENSION = 0.04, 0.05, 0.15, 0.5
#: The moduli along the web and through the stack, and the rise of that one with the pressure.
HOOP, RADIAL, STIFFENING = 4000.0, 40.0, 1000.0


class Stack:
    """Pfeiffer's law: the radial modulus is RADIAL + STIFFENING × pressure."""

    def update(self, strain, history, dt):
        stress = HOOP * strain
        stress[0, 0] = -RADIAL / STIFFENING * np.expm1(-STIFFENING * strain[0, 0])
        return stress, history


def main(small=False, output=Path("output")):
    # The problem
    linear = fa.Orthotropic((RADIAL, HOOP, HOOP), (0, 0, 0), (HOOP / 2,) * 3)
    taut = np.diag([1, np.exp(TENSION / HOOP), 1])
    layers, pressures = 32 if small else 128, {}
    r = np.linspace(CORE, OUTER, 21)[1:-1]
    figure, ax = plt.subplots(figsize=(5.6, 3.8), layout="constrained")
    for n, (name, web) in enumerate(
        {"linear": linear, "stiffening": fa.UserMaterial(Stack())}.items()
    ):
        problem = fa.Problem(
            fa.interval(BORE, CORE, cells=2),
            "cylinder",
            fa.Elastic(HOOP, 0.0),
            growth=[fa.Accretion("outer", OUTER - CORE, material=web, prestretch=taut)],
            loads=[fa.AxialStretch(1.0)],
        )

        # The solve
        roll = fa.solve(problem, np.linspace(0, 1, layers + 1)).final
        summed = hakiel(n * STIFFENING, roll.boundary("outer").item())
        pressures[name] = -roll.stress_at(r)[0, 0], np.interp(r, *summed)

        # The picture
        ax.plot(r, pressures[name][1], f"C{n}", label=name)
        ax.plot(r, pressures[name][0], f"C{n}o", ms=4)
    ax.set(xlabel="radius (m)", ylabel="pressure (MPa)", title="lines: Hakiel's method")
    ax.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "orthotropic_roll.png")
    plt.close(figure)

    # The check
    for name, (found, expected) in pressures.items():
        print(f"{name}: {found[0]:.4f} at r = {r[0]:g}, by Hakiel's method {expected[0]:.4f}")
        # A turn is felt over a tenth of the radius only, which the layers must resolve.
        assert np.abs(found - expected).max() < 100 / layers**2 * expected.max()


def hakiel(stiffening, outer, turns=2000):
    """Radii and pressures, from r² p″ + 3r p′ + (1 − HOOP/modulus) p = 0 for each turn."""
    r, h = np.linspace(CORE, outer, turns + 1, retstep=True)
    pressure, core = np.zeros(turns + 1), (CORE**2 + BORE**2) / (CORE**2 - BORE**2)
    for n in range(2, turns + 1):
        s = r[:n] / h
        bands = np.array([s**2 + 1.5 * s, 1 - 2 * s**2, s**2 - 1.5 * s])
        bands[1] -= HOOP / (RADIAL + stiffening * pressure[:n])
        # The core's hoop strain is the web's: r p′ = (core − 1) p.
        bands[:2, 0] += bands[2, 0] * np.array([1, -2 * (core - 1) / s[0]])
        new, load = TENSION * h / r[n], np.zeros(n)
        load[-1] = -bands[0, -1] * new
        shifted = [np.roll(bands[0], 1), bands[1], np.roll(bands[2], -1)]
        pressure[: n + 1] += np.append(solve_banded((1, 1), shifted, load), new / 2)
    return r, pressure


if __name__ == "__main__":
    main()
