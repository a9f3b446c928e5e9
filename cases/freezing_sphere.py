"""A sphere freezes inward from its chilled wall, and the shell shrinks as it cools. What stress?

The melt is vented, so it presses on nothing. The check is a separate solution for small strain, by
finite differences. Lengths are in radii and times in radius²/diffusivity; the melt is at 0 and the
wall at −1.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import fem_accretion as fa

FIRST, LATENT_HEAT, EXPANSION, POISSON, END = 0.9, 2.0, 1e-3, 0.3, 0.2


def small_strain_solution(count=100):
    """The front's radius and the wall's hoop stress, on a grid that stretches with the shell."""
    share = np.linspace(0, 1, count + 1)

    def rates(t, unknowns):
        front, u = unknowns[0], np.r_[0, unknowns[2:], -1]  # u = r θ obeys the plane equation
        h = (1 - front) / count
        slope = np.gradient(u, h, edge_order=2)
        speed = slope[0] / front / LATENT_HEAT
        mean_warming = 3 * (slope[-1] + 1 - front * slope[0]) / (1 - front**3)
        change = np.diff(u, 2) / h**2 + (speed * (1 - share) * slope)[1:-1]
        return np.r_[speed, EXPANSION / (1 - POISSON) * mean_warming, change]

    first = -share * (FIRST + (1 - FIRST) * share)
    start = np.r_[FIRST, 0, first[1:-1]]
    return solve_ivp(rates, (0, END), start, "BDF", rtol=1e-7, atol=1e-10).y[:2, -1]


def main(small=False, output=Path("output")):
    # The problem
    problem = fa.Problem(
        fa.interval(FIRST, 1.0, 4),
        "sphere",
        fa.Elastic(1.0, POISSON, 1.0, thermal=fa.Thermal(1.0, 1.0, EXPANSION)),
        growth=[fa.PhaseChange("inner", melting=0.0, latent_heat=LATENT_HEAT)],
        loads=[fa.Temperature("outer", -1.0)],
        temperature=fa.Field(lambda x, t: (FIRST - x[0]) / (1 - FIRST)),
    )

    # The solve, and then the shell is drained and cools to the wall's temperature.
    result = fa.solve(problem, END * np.linspace(0, 1, 17 if small else 65) ** 1.5)
    frozen = result.final
    cold = fa.equilibrate(frozen, [fa.BodyTemperature(-1.0)])

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    left.plot(result.times, result.history(lambda state: state.boundary("inner").item()))
    left.set(xlabel="time", ylabel="radius of the front", xticks=np.linspace(0, END, 5))
    for state, label in ((frozen, "as it freezes"), (cold, "drained and cold")):
        order = np.argsort(state.points[0])
        right.plot(
            state.points[0, order], state.field("stress")[1, 1, order] / EXPANSION, label=label
        )
    right.set(xlabel="radius", ylabel="hoop stress / (E × expansion)")
    right.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "freezing_sphere.png")
    plt.close(figure)

    # The check
    front, wall = frozen.boundary("inner").item(), frozen.boundary("outer")
    stress, expected = frozen.stress_at(wall)[1, 1].item(), small_strain_solution()
    print(f"front at {front:.4f}, and for small strain {expected[0]:.4f}")
    print(f"hoop stress at the wall {stress:.3e} E, and for small strain {expected[1]:.3e} E")
    assert np.allclose([front, stress], expected, rtol=[3e-3, 1e-2], atol=0)


if __name__ == "__main__":
    main()
