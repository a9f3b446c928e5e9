"""A sheet is wound on a tube at a constant tension. How much of the tension stays in it?

Each turn squeezes those below it. At small strain the stresses are checked against Southwell's
closed form. A rubber sheet, wound at a stretch of 1.1, is checked against `fa.reference.tube`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

BORE, CORE, OUTER = 1.0, 1.2, 2.0


def wind(stretch, layers):
    """The finished roll, and the hoop stress at which its sheet was laid."""
    sheet = fa.Accretion("outer", speed=OUTER - CORE, prestretch=np.diag([1 / stretch, stretch, 1]))
    mesh = fa.interval(BORE, CORE, cells=max(layers // 4, 4))
    problem = fa.Problem(mesh, "cylinder", fa.NeoHookean(mu=1.0), [sheet], [fa.AxialStretch(1.0)])
    return fa.solve(problem, np.linspace(0, 1, layers + 1)).final, stretch**2 - stretch**-2


def main(small=False, output=Path("output")):
    # The solve
    layers = 16 if small else 128
    stiff, tension = wind(1 + 1e-6, layers)
    rubber, rubber_tension = wind(1.1, layers)

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    r = np.linspace(CORE, OUTER, 25)[1:]
    found, exact = stiff.stress_at(r)[[0, 1], [0, 1]] / tension, southwell(r)
    draw(left, r, exact, found, "small strain; lines: Southwell")
    tube = semi_analytical(1.1)
    wall = np.linspace(tube.inner, tube.outer, 241)[1:-1]
    lines, dots = tube.stress_at(wall)[:2], rubber.stress_at(wall)[[0, 1], [0, 1]]
    title = "stretch 1.1; lines: semi-analytical"
    draw(right, wall, lines / rubber_tension, dots / rubber_tension, title)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "wound_roll.png")
    plt.close(figure)

    # The check
    print(f"hoop stress / tension at r = {r[2]:g}: {found[1, 2]:.5f}, Southwell {exact[1, 2]:.5f}")
    assert np.abs(found - exact).max() < 3 / layers**2
    bore = rubber.boundary("inner").item()
    print(f"rubber closes the bore to {bore:.5f}, reference {tube.inner:.5f}")
    assert abs(bore - tube.inner) < 1 / layers**2


def southwell(r):
    """The radial and the hoop stress, over the winding tension."""
    log = np.log((OUTER**2 - BORE**2) / (r**2 - BORE**2))
    return np.array([-(1 - BORE**2 / r**2) * log / 2, 1 - (1 + BORE**2 / r**2) * log / 2])


def semi_analytical(stretch):
    return fa.reference.tube(
        inner=BORE,
        outer=CORE,
        accretion=OUTER - CORE,
        ablation=0.0,
        stretch=1.0,
        prestretch=(1 / stretch, stretch, 1.0),
    ).final


def draw(ax, r, exact, found, title):
    for n, name in enumerate(["radial", "hoop"]):
        ax.plot(r, exact[n], f"C{n}", label=name)
        ax.plot(r, found[n], f"C{n}o", ms=4, markevery=len(r) // 24)
    ax.set(xlabel="radius", ylabel="stress / winding tension", title=title)
    ax.legend()


if __name__ == "__main__":
    main()
