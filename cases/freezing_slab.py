"""Steel freezes on a chilled face. The shell may shrink, but not bend. What stress does it carry?

This is the problem of Weiner and Boley (1963), whose yield stress falls to nothing at the melting
point. The slab is the wall of a very wide tube. The check is Neumann's thickness, and the stress of
fibres that all share one strain, under Neumann's temperatures. Those leave out that the shell
gets thinner, by 3% at the face, so stresses are compared at like temperatures and not at like
depths. Units are m, s, Pa and °C.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

import fem_accretion as fa

CONDUCTIVITY, CAPACITY, DENSITY, LATENT_HEAT = 33.0, 661.0, 7500.0, 272e3
FACE, MELTING, YOUNG, POISSON, EXPANSION = 1000.0, 1494.4, 40e9, 0.3, 2e-5
YIELD = fa.Table([FACE, MELTING], [20e6, 0.03e6])
RADIUS, FIRST, END = 20.0, 5e-4, 5.0

STEFAN = CAPACITY * (MELTING - FACE) / LATENT_HEAT
ROOT = brentq(lambda x: x * np.exp(x * x) * erf(x) - STEFAN / np.sqrt(np.pi), 0.1, 2)


def thickness(t):
    return 2 * ROOT * np.sqrt(CONDUCTIVITY / (DENSITY * CAPACITY) * t)


def neumann(depth, t):
    return np.minimum(
        FACE + (MELTING - FACE) * erf(ROOT * depth / thickness(t)) / erf(ROOT), MELTING
    )


def fibres(depth, steps=400):
    """The stress at the end, in fibres at even depths whose forces add up to zero."""
    stress, before, modulus = 0 * depth, MELTING, YOUNG / (1 - POISSON)
    for t in END * np.linspace(0, 1, steps + 1)[2:] ** 2:
        now, frozen = neumann(depth, t), depth < thickness(t)
        trial, limit = stress - modulus * EXPANSION * (now - before), YIELD(now) * frozen
        shared = brentq(lambda s, a, b: np.clip(a + s, -b, b).sum(), -1e10, 1e10, (trial, limit))
        stress, before = np.clip(trial + shared, -limit, limit), now
    return stress


def main(small=False, output=Path("output")):
    # The problem
    thermal = fa.Thermal(CONDUCTIVITY, CAPACITY, EXPANSION)
    plastic = fa.VonMises(fa.ByTemperature(YIELD))
    problem = fa.Problem(
        fa.interval(RADIUS - thickness(FIRST), RADIUS, 2),
        "cylinder",
        fa.Elastic(YOUNG, POISSON, DENSITY, plastic=plastic, thermal=thermal),
        growth=[fa.PhaseChange("inner", MELTING, LATENT_HEAT)],
        loads=[fa.Temperature("outer", FACE)],
        temperature=fa.Field(lambda x, t: neumann(RADIUS - x[0], FIRST)),
    )

    # The solve, in steps that each freeze as much. So wide a ring would buckle, and a slab may not.
    times = np.linspace(np.sqrt(FIRST), np.sqrt(END), 25 if small else 65) ** 2
    state = fa.solve(problem, times, stability="ignore").final

    face, front = state.boundary("outer").item(), state.boundary("inner").item()
    depth = np.linspace(0, 7e-3, 29)
    found, temperature = (
        state.stress_at(face - depth)[1, 1],
        state.field_at("temperature", face - depth),
    )
    fine = thickness(END) * (np.arange(4000) + 0.5) / 4000
    expected = fibres(fine)

    # The picture
    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    axes.plot(neumann(fine, END), expected / 1e6, label="fibres")
    axes.plot(temperature, found / 1e6, "C0o", label="finite elements")
    axes.set(
        xlabel="temperature, from the face to the front (°C)", ylabel="stress in the plane (MPa)"
    )
    axes.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "freezing_slab.png")
    plt.close(figure)

    # The check
    miss = np.abs(found - np.interp(temperature, neumann(fine, END), expected)).max()
    print(f"shell {1e3 * (face - front):.3f} mm, Neumann {1e3 * thickness(END):.3f} mm")
    print(f"stress {found.min() / 1e6:.1f} to {found.max() / 1e6:.1f} MPa, off by {miss / 1e6:.2f}")
    assert abs(face - front - thickness(END)) < 0.01 * thickness(END) and miss < 0.4e6


if __name__ == "__main__":
    main()
