"""Example 4 of the paper: what stretch and stress remain in a tube that grew under a force?

The tube grows up to t = 1 under ten histories of force, and is then set free. With
``area="published"`` its stretch is checked against the paper's Table 2. With the default, current
area (see docs/theory.md), its stretch and stress are checked against `fa.reference.tube`.
"""

from pathlib import Path

import numpy as np
import paper

#: The free λz in the paper's Table 2, in the order of `paper.FORCES`.
PRINTED = [(1.2158, 1.1166, 0.8479, 0.9051), (1.0603, 1.0835, 1.0910), (1.0617, 1.0219, 1.0468)]


def main(small=False, output=Path("output")):
    layers = 8 if small else 128
    times = np.linspace(0, 1, layers + 1)
    tolerance = 0.5 / layers**2

    figure, axes = paper.panels(1, 3)
    print(f"{'free λz after':16}{'printed':>11}{'published':>11}{'corrected':>11}{'reference':>11}")
    for family, row, ax in zip(paper.FORCES, PRINTED, axes, strict=True):
        for (name, force), printed in zip(family.items(), row, strict=True):
            result, _ = paper.grow(times, force=force, area="published")
            published = paper.loaded(result.final, 0.0, area="published").axial_stretch

            result, exact = paper.grow(times, force=force)
            free, expected = paper.loaded(result.final, 0.0), exact.final.released()
            print(
                f"{name:16}{printed:11.4f}{published:11.4f}"
                f"{free.axial_stretch:11.4f}{expected.axial_stretch:11.4f}"
            )
            assert abs(published - printed) < 1e-4 + tolerance  # the print has four decimals
            assert abs(free.axial_stretch - expected.axial_stretch) < tolerance
            assert paper.draw_stress(ax, free, expected, name) < 10 * tolerance
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, title="set free after")
    paper.save(figure, output / "paper_4.png")


if __name__ == "__main__":
    main()
