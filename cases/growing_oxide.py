"""An oxide grows as fast as oxidant diffuses through it and reacts. How thick does it get?

The oxidant's concentration stands in for the temperature, as a share of that at the gas. The check
is Deal and Grove's law, x² + A x = B t + constant, with their A and B for wet oxygen at 1000 °C.
Units are µm and hours.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa

A, B, FIRST, HOURS = 0.226, 0.287, 0.02, 4.0
#: Oxidant dissolved in the oxide, over that bound in it.
DISSOLVED = 3e19 / 4.5e22


def main(small=False, output=Path("output")):
    # The problem: "bottom" faces the gas, and "top" is where the oxidant meets the silicon.
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.05, 2), np.linspace(0, FIRST, 3))
    problem = fa.Problem(
        mesh.with_defaults(),
        "plane_strain",
        fa.NeoHookean(1.0, density=1.0, thermal=fa.Thermal(B / 2, DISSOLVED)),
        growth=[fa.Accretion("top", fa.Driven(lambda front: B / A * front.temperature))],
        loads=[fa.Temperature("bottom", 1.0), fa.Convection("top", B / A, 0.0)],
        temperature=fa.Field(lambda x, t: 1 - x[1] / (FIRST + A / 2)),
    )

    # The solve
    result = fa.solve(problem, HOURS * np.linspace(0, 1, 25 if small else 65) ** 2)

    found = result.history(lambda state: state.boundary("top")[1].mean())
    law = np.sqrt((FIRST + A / 2) ** 2 + B * result.times) - A / 2

    # The picture
    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    axes.plot(result.times, law, label="Deal and Grove")
    axes.plot(result.times[::4], found[::4], "C0o", label="finite elements")
    axes.set(xlabel="time (h)", ylabel="thickness of the oxide (µm)")
    axes.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "growing_oxide.png")
    plt.close(figure)

    # The check
    print(f"thickness {found[-1]:.4f} µm, Deal and Grove {law[-1]:.4f} µm")
    assert np.abs(found - law).max() < 5e-3 * law[-1]


if __name__ == "__main__":
    main()
