"""A sheet is wound on a tube at a constant tension. How much of the tension stays in it?

Each turn squeezes those below it. At small strain the stresses are checked against Southwell's
closed form. A rubber sheet, wound at a stretch of 1.1, is checked against `fa.reference.tube`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

BORE, CORE, OUTER = 1.0, 1.2, 2.0


def main(small=False, output=Path("output")):
    layers = 16 if small else 128
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

    roll, tension = wind(1 + 1e-6, layers)
    r = np.linspace(CORE, OUTER, 25)[1:]
    log = np.log((OUTER**2 - BORE**2) / (r**2 - BORE**2))
    exact = np.array([-(1 - BORE**2 / r**2) * log / 2, 1 - (1 + BORE**2 / r**2) * log / 2])
    found = roll.stress_at(r)[[0, 1], [0, 1]] / tension
    print(f"hoop stress / tension at r = {r[2]:g}: {found[1, 2]:.5f}, Southwell {exact[1, 2]:.5f}")
    assert np.abs(found - exact).max() < 3 / layers**2
    draw(left, r, exact, found, "small strain; lines: Southwell")

    roll, tension = wind(1.1, layers)
    tube = fa.reference.tube(
        inner=BORE,
        outer=CORE,
        accretion=OUTER - CORE,
        ablation=0.0,
        stretch=1.0,
        prestretch=(1 / 1.1, 1.1, 1.0),
    ).final
    bore = roll.boundary("inner").item()
    print(f"rubber closes the bore to {bore:.5f}, reference {tube.inner:.5f}")
    assert abs(bore - tube.inner) < 1 / layers**2
    r = np.linspace(tube.inner, tube.outer, 241)[1:-1]
    exact, found = tube.stress_at(r)[:2], roll.stress_at(r)[[0, 1], [0, 1]]
    draw(right, r, exact / tension, found / tension, "stretch 1.1; lines: semi-analytical")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "wound_roll.png")
    plt.close(figure)


def wind(stretch, layers):
    """The finished roll, and the hoop stress at which its sheet was laid."""
    sheet = fa.Accretion("outer", speed=OUTER - CORE, prestretch=np.diag([1 / stretch, stretch, 1]))
    mesh = fa.interval(BORE, CORE, cells=max(layers // 4, 4))
    problem = fa.Problem(mesh, "cylinder", fa.NeoHookean(mu=1.0), [sheet], [fa.AxialStretch(1.0)])
    return fa.solve(problem, np.linspace(0, 1, layers + 1)).final, stretch**2 - stretch**-2


def draw(ax, r, exact, found, title):
    for n, name in enumerate(["radial", "hoop"]):
        ax.plot(r, exact[n], f"C{n}", label=name)
        ax.plot(r, found[n], f"C{n}o", ms=4, markevery=len(r) // 24)
    ax.set(xlabel="radius", ylabel="stress / winding tension", title=title)
    ax.legend()


if __name__ == "__main__":
    main()
