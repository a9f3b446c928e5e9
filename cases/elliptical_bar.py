"""An elliptical bar grows all round under a rising axial force. How long is it once set free?

The stress in a convex bar stays uniaxial, so its section's area and perimeter alone give an
ordinary differential equation. The loaded and the free stretch are checked against its solution.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipe

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "ellipse.msh"  # half-axes 2 and 1
AREA, PERIMETER = 2 * np.pi, 8 * ellipe(3 / 4)
SPEED, FORCE = 1.0, 10.0


def main(small=False, output=Path("output")):
    # The problem
    layers = 6 if small else 32
    problem = fa.Problem(
        fa.read_mesh(MESH),
        "bar",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("surface", speed=SPEED)],
        loads=[fa.AxialForce(lambda t: FORCE * t)],
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, 1, layers + 1))
    free = fa.equilibrate(result.final, loads=[])

    loaded_exact, free_exact = convex_bar(result.times)

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.plot(result.times, loaded_exact, label="uniaxial solution")
    left.plot(result.times, result.history("axial_stretch"), "C0o", ms=4, label="finite elements")
    left.set(xlabel="time", ylabel="axial stretch", title="while it grows")
    left.legend()
    fa.plot.field(free, "stress_zz", ax=right).set_title("set free")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "elliptical_bar.png")
    plt.close(figure)

    # The check
    print(f"stretch under load {result.final.axial_stretch:.5f}, exact {loaded_exact[-1]:.5f}")
    print(f"stretch when free  {free.axial_stretch:.5f}, exact {free_exact:.5f}")
    assert np.abs(result.history("axial_stretch") - loaded_exact).max() < 0.5 / layers**2
    assert abs(free.axial_stretch - free_exact) < 0.5 / layers**2


def convex_bar(times):
    """The stretch λ at these times, and the free stretch at the last.

    With s the depth grown, scaled back to the initial section, and dA = (perimeter + 2πs) ds,
    the force is λ H − K/λ², where H = ∫ dA/λ² and K = ∫ λ dA take λ at the time of attachment.
    """

    def stretch(t, H, K):
        return brentq(lambda x: x * H - K / x**2 - FORCE * t, 0.1, 10)

    def rates(t, y):
        now = stretch(t, *y[1:])
        ds = SPEED * np.sqrt(now)
        dA = (PERIMETER + 2 * np.pi * y[0]) * ds
        return ds, dA / now**2, now * dA

    _, H, K = solve_ivp(rates, times[[0, -1]], [0, AREA, AREA], t_eval=times, rtol=1e-10).y
    return np.vectorize(stretch)(times, H, K), np.cbrt(K[-1] / H[-1])


if __name__ == "__main__":
    main()
