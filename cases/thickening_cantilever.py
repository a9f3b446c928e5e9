"""A cantilever doubles in thickness while the force on its tip rises. How far does it bend?

Each rise of the moment M bends the beam as thick as it then is: dκ = 12 dM/(E′h³). Under a small
force the curvature is checked against the integral of this, 6 (dM/dt) (1/h₀² − 1/h²)/(E′u). Under
a large one the tip's rotation is checked against an elastica that follows the same rule.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.integrate import cumulative_trapezoid

import fem_accretion as fa

LENGTH, H0, SPEED = 20.0, 0.5, 0.5
MODULUS = 4.0  # E′ = E/(1 − ν²) of an incompressible solid with μ = 1


def main(small=False, output=Path("output")):
    # The problem
    layers, cells = (8, 10) if small else (32, 20)
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH, cells + 1), np.linspace(0, H0, 3))
    problem = fa.Problem(
        mesh.with_defaults(),  # names the sides "left", "right", "bottom" and "top"
        "plane_strain",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("top", speed=SPEED)],
        loads=[fa.Fixed("left"), tip_force(1e-3)],
    )

    # The solve
    times = np.linspace(0, 1, layers + 1)
    result = fa.solve(problem, times)
    free = fa.equilibrate(result.final, [fa.Fixed("left")])
    angles, expected = result.history(tip_rotation), elastica(1e-3, times)

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.plot(times, expected, label="growing elastica")
    left.plot(times, angles, "C0o", ms=4, label="finite elements")
    left.set(xlabel="time", ylabel="rotation of the tip (degrees)")
    left.legend()
    fa.plot.field(result.final, "von_mises", ax=right, layers=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "thickening_cantilever.png")
    plt.close(figure)

    # The check
    tolerance = 3 / layers**2
    print(f"large force: the tip turns by {angles[-1]:.2f}°, the elastica's by {expected[-1]:.2f}°")
    print(f"without the force it stays turned by {tip_rotation(free):.2f}°")
    # The elastica neglects terms of the order of thickness over length.
    assert abs(angles[-1] / expected[-1] - 1) < H0 / LENGTH + tolerance

    gentle = problem.replace(loads=[fa.Fixed("left"), tip_force(1e-6)])
    x, y = fa.solve(gentle, times).final.boundary("bottom")
    middle = np.abs(x - LENGTH / 2) < LENGTH / 4
    curvature = -2 * np.polyfit(x[middle] - LENGTH / 2, y[middle], 3)[1]
    exact = 6 * (1e-6 * LENGTH / 2) * (H0**-2 - (H0 + SPEED) ** -2) / (MODULUS * SPEED)
    print(f"small force: curvature at mid-span {curvature:.4e}, beam theory {exact:.4e}")
    assert abs(curvature / exact - 1) < tolerance


def tip_force(force):
    return fa.Traction("right", lambda t: (0.0, -force * t / (H0 + SPEED * t)))


def tip_rotation(state):
    return np.degrees(np.arctan2(*np.ptp(state.boundary("right"), axis=1)))


def elastica(force, times):
    """The tip's rotation in degrees, from many small steps of dκ = 12 dM/(E′h³)."""
    s, fine = np.linspace(0, LENGTH, 101), np.linspace(0, times[-1], 2001)
    angle, moment, tips = 0 * s, 0 * s, []
    for t in fine:
        x = cumulative_trapezoid(np.cos(angle), s, initial=0)
        rise = force * t * (x[-1] - x) - moment
        moment += rise
        angle += cumulative_trapezoid(12 * rise / (MODULUS * (H0 + SPEED * t) ** 3), s, initial=0)
        tips.append(angle[-1])
    return np.degrees(np.interp(times, fine, tips))


if __name__ == "__main__":
    main()
