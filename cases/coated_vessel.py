"""A steel vessel is coated while its pressure rises. What stress is left when it is emptied?

Each rise of pressure is carried by the wall as thick as it then is. Far from the cap, the hoop
stress is checked against the sum of Lamé's solutions for those rises. The force across the
midplane must balance the pressure on the cap. Units are m, MPa and MN.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

import fem_accretion as fa

MESH = Path(__file__).resolve().parents[1] / "meshes" / "vessel.msh"
BORE, OUTER, COAT, PRESSURE = 1.0, 1.1, 0.1, 20.0


def main(small=False, output=Path("output")):
    # The problem
    layers = 6 if small else 24
    symmetry = fa.Fixed("midplane", axes=(1,))
    problem = fa.Problem(
        fa.read_mesh(MESH),
        "axisymmetric",
        fa.NeoHookean.from_young(200e3, 0.3),
        growth=[fa.Accretion("outside", speed=COAT)],
        loads=[symmetry, fa.Pressure("inside", lambda t: PRESSURE * t)],
    )

    # The solve
    full = fa.solve(problem, np.linspace(0, 1, layers + 1)).final
    empty = fa.equilibrate(full, [symmetry])

    r = np.linspace(BORE, OUTER + COAT, 41)
    hoop = empty.stress_at([r, 0 * r])[1, 1]
    exact = np.array([residual_hoop(radius) for radius in r])

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
    left.plot(r, exact, label="sum of Lamé's solutions")
    left.plot(r, hoop, "C0o", ms=4, label="finite elements")
    left.set(xlabel="radius (m)", ylabel="hoop stress (MPa)", title="emptied, at the midplane")
    left.legend()
    fa.plot.field(empty, "stress_θθ", ax=right, layers=False).set_title("emptied")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "coated_vessel.png")
    plt.close(figure)

    # The check
    thrust = PRESSURE * np.pi * full.boundary("midplane")[0].min() ** 2
    print(f"force across the midplane {-full.reaction('midplane')[1]:.4f}, exact {thrust:.4f}")
    assert np.isclose(-full.reaction("midplane")[1], thrust, rtol=1e-6)
    print(f"hoop stress left in the bore {hoop[0]:.2f}, Lamé {exact[0]:.2f}")
    print(f"hoop stress left outside    {hoop[-1]:.2f}, Lamé {exact[-1]:.2f}")
    # Lamé's tube has no cap, whose bending has decayed to about 1% at the midplane.
    assert np.abs(hoop - exact).max() < (0.01 + 1 / layers**2) * np.abs(exact).max()


def residual_hoop(r):
    def lame(t):
        outer = OUTER + COAT * t
        return PRESSURE * BORE**2 * (1 + outer**2 / r**2) / (outer**2 - BORE**2)

    born = max(r - OUTER, 0) / COAT
    return quad(lame, born, 1)[0] - lame(1)


if __name__ == "__main__":
    main()
