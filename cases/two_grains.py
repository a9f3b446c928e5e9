"""Two grains grow together while their grips move apart. What force does the neck take up?

They bond when their growth has outrun the grips, and carry nothing before. From then on each small
motion of the grips adds the force that a stress-free body of that moment's shape would answer with.
The force is checked against that sum, which holds for small strains.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa

RADIUS, GAP, SPEED, PULL = 1.0, 0.22, 0.4, 0.004


def main(small=False, output=Path("output")):
    # The problem
    def grips(motion):
        return [fa.Fixed("left"), fa.Displacement("right", motion)]

    problem = fa.Problem(
        grains(2 if small else 3),
        "plane_strain",
        fa.NeoHookean.from_young(1.0, 0.3),
        growth=[fa.Accretion("surface", SPEED)],
        loads=grips(lambda t: [PULL * t, 0.0]),
    )

    # The solve
    times = np.linspace(0, 1, 9 if small else 25)
    result = fa.solve(problem, times)
    forces = result.history(lambda state: state.reaction("right")[0])

    # The same shapes with no stress, and their stiffnesses.
    unloaded = fa.solve(problem.replace(loads=grips([0.0, 0.0])), times)
    pulled = [fa.equilibrate(state, grips([PULL, 0.0])) for state in unloaded]
    rates = np.array([state.reaction("right")[0] for state in pulled])
    summed = np.append(0, np.cumsum((rates[:-1] + rates[1:]) / 2 * np.diff(times)))

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(times, forces, "o", ms=4, label="growing under load")
    left.plot(times, summed, label="sum over stress-free shapes")
    left.plot(times, rates * times, ":", label="loaded after growing")
    left.set(xlabel="time", ylabel="force")
    left.legend()
    fa.plot.field(result.final, "stress_xx", ax=right)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "two_grains.png")
    plt.close(figure)

    # The check
    contact = GAP / (2 * SPEED - PULL)
    print(f"the force reaches {forces[-1]:.4e}; the sum gives {summed[-1]:.4e}")
    print(f"a body that is loaded after growing would carry {rates[-1]:.4e}")
    assert np.abs(forces[times < contact - 0.01]).max() < 1e-12
    assert forces[times > contact + 0.01].min() > 0
    # The stiffness only rises, which bounds the error of the trapezoidal sum.
    assert (np.abs(forces - summed) < rates * times[1] / 2 + 1e-12).all()


def grains(refinements):
    """Two half discs that face each other, each with its flat side on a grip."""
    disc, far = skfem.MeshTri.init_circle(refinements).scaled([RADIUS] * 2), 2 * RADIUS + GAP
    mesh = disc.restrict(lambda x: x[0] > 0) + disc.restrict(lambda x: x[0] < 0).translated(
        [far, 0]
    )
    return mesh.with_boundaries(
        {
            "left": lambda x: np.isclose(x[0], 0),
            "right": lambda x: np.isclose(x[0], far),
            "surface": lambda x: ~np.isclose(x[0], 0) & ~np.isclose(x[0], far),
        }
    )


if __name__ == "__main__":
    main()
