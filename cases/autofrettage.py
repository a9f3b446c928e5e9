"""A steel tube is clad inside, and then pressed past yield. What stress is left at its bore?

The cladding arrives hot and would shrink, so it is left in tension at its yield stress, which
fatigue cracks would welcome. Autofrettage turns that into compression. The check is Hill's solution
for the steel outside the cladding.
Units are mm and MPa.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa

BORE, JOINT, OUTER = 48.0, 50.0, 100.0
YOUNG, POISSON, YIELD, PRESSURE = 2e5, 0.3, 400.0, 290.0


def main(small=False, output=Path("output")):
    # The problem
    steel = fa.Elastic(YOUNG, POISSON, plastic=fa.VonMises(YIELD))
    # A weld that cools by 600 K shrinks by about 1%, within a small part of the cladding's time.
    cooling = fa.ByAge(lambda age: 0.01 * np.minimum(age / 0.1, 1))
    weld = fa.Elastic(YOUNG, POISSON, plastic=fa.VonMises(YIELD), shrinkage=cooling)
    problem = fa.Problem(
        fa.interval(JOINT, OUTER, cells=25 if small else 100),
        "cylinder",
        steel,
        growth=[fa.Accretion("inner", lambda t: (JOINT - BORE) * (t < 1), material=weld)],
        loads=[fa.AxialStretch(1.0)],
    )

    # The solve
    clad = fa.solve(problem, np.linspace(0, 1.1, 23 if small else 89)).final
    pressed = fa.equilibrate(clad, [*problem.loads, fa.Pressure("inner", PRESSURE)])
    free = fa.equilibrate(pressed, problem.loads)

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for state, name in ((clad, "clad"), (pressed, "under pressure"), (free, "autofrettaged")):
        fa.plot.profile(state, "stress_θθ", ax=left, label=name)
    fa.plot.profile(free, "plastic_strain", ax=right)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "autofrettage.png")
    plt.close(figure)

    # The check: where the wall flows, σθθ − σrr = 2 YIELD/√3. The release is Lamé's.
    r = np.array([52.0, 56.0, 60.0])
    bore, outer = (free.boundary(name).item() for name in ("inner", "outer"))
    expected = 2 * YIELD / np.sqrt(3) - 2 * PRESSURE * (outer / r) ** 2 / (outer**2 / bore**2 - 1)
    found = free.stress_at(r)[1, 1] - free.stress_at(r)[0, 0]
    first, last = (s.stress_at(s.boundary("inner") + 0.5)[1, 1, 0] for s in (clad, free))
    print(f"hoop stress in the cladding: {first:.0f} as clad, {last:.0f} at the end")
    print(f"σθθ − σrr at r = {r}: {found.round(1)}, by Hill {expected.round(1)}")
    # Lamé's radii are fixed. These shrink by 0.2% in the release, which counts twice.
    assert np.abs(found - expected).max() < 0.01 * YIELD
    assert first > 0.9 * YIELD and last < 0


if __name__ == "__main__":
    main()
