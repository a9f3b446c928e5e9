"""A concrete column is built a storey a week, and creeps for years. Which floor sinks most?

Each storey is cast to its level and loads the young concrete below, which hardens, creeps and
shrinks. A floor sinks only by what happens after it is cast. The check integrates the same law for
each storey as an ordinary differential equation. Units are m, MPa and days.
"""

from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.integrate import solve_ivp

import fem_accretion as fa

HEIGHT, WEEK, END = 3.5, 7.0, 2000.0
#: The stress that each storey adds, and the creep as (share of the stiffness, days).
WEIGHT, CREEP = 0.5, [(0.25, 20.0), (0.35, 400.0)]


def young(age):
    return 35e3 * np.sqrt((age + 1) / (age + 8))


def shrinkage(age):
    return 4e-4 * age / (age + 200)


def main(small=False, output=Path("output")):
    # The problem
    storeys = 6 if small else 24
    levels = HEIGHT * np.arange(storeys + 1)
    # With no lateral strain to hinder, one cell makes a storey. Its density includes the floor.
    concrete = fa.Elastic(
        fa.ByAge(young),
        0.0,
        density=WEIGHT / HEIGHT,
        creep=fa.Prony(CREEP),
        shrinkage=fa.ByAge(lambda age: [0, 0, shrinkage(age)]),
    )
    problem = fa.Problem(
        skfem.MeshQuad.init_tensor([0, 0.4], levels).with_defaults(),
        "axisymmetric",
        concrete,
        growth=[fa.Activation(lambda x: WEEK * (x[1] // HEIGHT), placement="drawn")],
        loads=[fa.Fixed("bottom", axes=(1,)), fa.Gravity((0.0, -1.0))],
    )

    # The solve
    done = WEEK * (storeys - 1)
    building = np.linspace(0, done, 4 * storeys - 3)
    result = fa.solve(problem, np.append(building, done + np.geomspace(1, END - done, 30)))
    floors = [0 * levels[1:], levels[1:]]
    sunk = [levels[1:] - result.at(t).position(floors)[1] for t in (done, END)]
    expected = [settlements(storeys, t) for t in (done, END)]

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for n, name in enumerate(("when it is topped out", f"after {END:g} days")):
        left.plot(1e3 * expected[n], levels[1:], f"C{n}", label=name)
        left.plot(1e3 * sunk[n], levels[1:], f"C{n}o", ms=4)
    left.set(xlabel="settlement since casting (mm)", ylabel="height (m)")
    left.legend()
    fa.plot.profile(result.final, "strain_zz", ax=right, start=(0.2, 0), end=(0.2, levels[-1]))
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "concrete_column.png")
    plt.close(figure)

    # The check
    most = sunk[1].argmax()
    found, wanted = 1e3 * sunk[1][most], 1e3 * expected[1][most]
    print(f"floor {most + 1} sinks {found:.2f} mm, by the equation {wanted:.2f}")
    assert np.allclose(sunk, expected, rtol=0.005)


def settlements(storeys, end):
    """Each floor's, from the mean strain of each storey under its steps of load."""
    shares, times = np.array(CREEP).T

    def rates(age, state):
        creeping = (state[1:] / times).sum()
        return [creeping / young(age), *(shares * creeping - state[1:] / times)]

    # The shortening of each storey just before each later one is cast, and at the end.
    shortening = np.zeros((storeys, storeys + 1))
    for own in range(storeys):
        ages, state = np.append(WEEK * np.arange(storeys - own), end - WEEK * own), np.zeros(3)
        for later, (age, until) in enumerate(pairwise(ages)):
            state = state + WEIGHT * (1 if later else 0.5) * np.append(1 / young(age), shares)
            if until > age:
                state = solve_ivp(rates, (age, until), state, rtol=1e-8, atol=1e-14).y[:, -1]
            shortening[own, own + later + 1] = HEIGHT * (state[0] + shrinkage(until))
    return np.array(
        [(shortening[: k + 1, -1] - shortening[: k + 1, k]).sum() for k in range(storeys)]
    )


if __name__ == "__main__":
    main()
