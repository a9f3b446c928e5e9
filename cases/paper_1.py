"""Example 1 of the paper: what stress does a tube carry while it is stretched and grows?

The stretch is λz = (1 ± tⁿ)². The tube accretes at speed 3 and is ablated at speed 2, so the
initial body is gone at t = 1/2. The outer radius, the axial stress through the wall at t = 1/4
and the axial stress in the bore are checked against `fa.reference.tube`.
"""

from pathlib import Path

import numpy as np
import paper


def main(small=False, output=Path("output")):
    layers = 8 if small else 64
    # Times that go as s² keep the second order under a load that starts as √t.
    early = 0.25 * np.linspace(0, 1, layers + 1) ** 2
    times = np.union1d(early, np.linspace(0.25, 0.5, layers // 2 + 1))

    # The solve
    runs = {
        (row, name): paper.grow(times, stretch=stretch, accretion=3.0, ablation=2.0)
        for row, a in enumerate((1, -1))
        for name, stretch in paper.stretches(a).items()
    }

    # The picture. Each curve returns how far its dots lie from its line.
    (figure, rows), errors = paper.panels(2, 3), []
    for (row, name), (result, exact) in runs.items():
        size, wall, bore = rows[row]
        misses = (
            paper.draw_history(size, result, exact, outer_radius, lambda s: s.outer),
            paper.draw_stress(wall, result.at(0.25), exact.at(0.25)),
            paper.draw_history(bore, result, exact, bore_stress, exact_bore_stress, name),
        )
        errors.append(max(misses))
    for size, wall, bore in rows:
        size.set(xlabel="time t", ylabel="outer radius")
        bore.legend(title="λz")
        wall.set_title("through the wall at t = 1/4")
        bore.set(xlabel="time t", ylabel="σzz / μ", title="in the bore")
    paper.save(figure, output / "paper_1.png")

    # The check
    print(f"{'λz':12}{'outer radius':>14}{'σzz in bore':>14}{'worst error':>14}   at t = 1/2")
    for ((_, name), (result, _)), error in zip(runs.items(), errors, strict=True):
        final = result.final
        print(f"{name:12}{outer_radius(final):14.4f}{bore_stress(final):14.4f}{error:14.1e}")
        assert error < 1 / layers**2


def outer_radius(state):
    return paper.radius(state, "outer")


def bore_stress(state):
    return state.stress_at(state.boundary("inner"))[2, 2, 0]


def exact_bore_stress(state):
    return state.stress_at(state.inner)[2, 0]


if __name__ == "__main__":
    main()
