"""Example 6 of the paper: how does residual stress change the stress in service?

Tubes grow under the force ±5πt, are set free, and then carry the force ±10π. Their axial stress
is checked against `fa.reference.tube`, and must add up to that force. Beside it is the uniform
stress in a stress-free tube of the same size. The force acts on the current area.
"""

from pathlib import Path

import numpy as np
import paper

import fem_accretion as fa

SERVICE = {"10π": 10 * np.pi, "−10π": -10 * np.pi}


def main(small=False, output=Path("output")):
    layers = 16 if small else 128
    times = np.linspace(0, 1, layers + 1)

    figure, rows = paper.panels(2, 2)
    print(f"{'grown under':12}{'service':>9}{'σzz inside':>13}{'outside':>10}{'stress-free':>13}")
    for name, row in zip(("5πt", "−5πt"), rows, strict=True):
        result, exact = paper.grow(times, force=paper.FORCES[0][name])
        free = paper.loaded(result.final, 0.0)
        radii = paper.radius(free, "inner"), paper.radius(free, "outer")
        for (service, force), ax in zip(SERVICE.items(), row, strict=True):
            used = paper.loaded(free, force)
            error = paper.draw_stress(ax, used, exact.final.loaded(force=force), "grown")
            assert error < 1 / layers**2
            total = used.field("stress")[2, 2] @ used.weights / used.axial_stretch
            assert np.isclose(total, force, rtol=1e-6)

            plain = stress_free_tube(*radii, force)
            ends, uniform = surface_stresses(plain)
            ax.plot(ends, uniform, "--", color="C1", label="stress-free")
            ax.set_title(f"grown under {name}, carrying {service}")
            inside, outside = surface_stresses(used)[1]
            print(f"{name:12}{service:>9}{inside:13.4f}{outside:10.4f}{uniform[0]:13.4f}")
    rows[0, 0].legend()
    paper.save(figure, output / "paper_6.png")


def stress_free_tube(inner, outer, force):
    mesh = fa.interval(inner, outer, cells=1)
    problem = fa.Problem(mesh, "cylinder", fa.NeoHookean(mu=1.0), loads=[fa.AxialForce(force)])
    return fa.solve(problem, [0.0]).final


def surface_stresses(state):
    r = [paper.radius(state, "inner"), paper.radius(state, "outer")]
    return r, state.stress_at(r)[2, 2]


if __name__ == "__main__":
    main()
