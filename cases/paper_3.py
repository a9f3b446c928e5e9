"""Example 3 of the paper: what stretch and stress remain in a tube that grew while stretched?

The stretch is λz = (1 ± tⁿ/2)² up to t = 1, and then the tube is set free. With
``area="published"`` its stretch is checked against the paper's Table 1. With the default, current
area (see docs/theory.md), its stretch and stress are checked against `fa.reference.tube`.
"""

from pathlib import Path

import numpy as np
import paper

#: The free λz in the paper's Table 1, for each a in (1 + a tⁿ)² and n = 1/2, 1, 2.
PRINTED = {0.5: (1.4733, 1.3547, 1.2349), -0.5: (0.4727, 0.5514, 0.6477)}


def main(small=False, output=Path("output")):
    layers = 12 if small else 128
    # Times that go as s² keep the second order under a load that starts as √t.
    times = np.linspace(0, 1, layers + 1) ** 2
    tolerance = 1 / layers**2

    figure, rows = paper.panels(2, 3)
    print(f"{'free λz after':16}{'printed':>11}{'published':>11}{'corrected':>11}{'reference':>11}")
    for (a, row), (size, force, wall) in zip(PRINTED.items(), rows, strict=True):
        for (name, stretch), printed in zip(paper.stretches(a).items(), row, strict=True):
            result, exact = paper.grow(times, stretch=stretch)
            published = paper.loaded(result.final, 0.0, area="published").axial_stretch
            free, expected = paper.loaded(result.final, 0.0), exact.final.released()
            print(
                f"{name:16}{printed:11.4f}{published:11.4f}"
                f"{free.axial_stretch:11.4f}{expected.axial_stretch:11.4f}"
            )
            assert abs(published - printed) < 1e-4 + tolerance  # the print has four decimals
            assert abs(free.axial_stretch - expected.axial_stretch) < tolerance
            errors = [
                paper.draw_history(size, result, exact, outer_radius, lambda s: s.outer),
                paper.draw_history(force, result, exact, axial_force, axial_force),
                paper.draw_stress(wall, free, expected, name),
            ]
            assert max(errors) < 5 * tolerance
        size.set(xlabel="time t", ylabel="outer radius", title="while it grows")
        force.set(xlabel="time t", ylabel="axial force", title="while it grows")
        wall.set_title("set free")
        wall.legend(title="λz", fontsize="small")
    paper.save(figure, output / "paper_3.png")


def outer_radius(state):
    return paper.radius(state, "outer")


def axial_force(state):
    return state.axial_force


if __name__ == "__main__":
    main()
