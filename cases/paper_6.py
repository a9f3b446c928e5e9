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

    # The solve
    runs = {}
    for name in ("5πt", "−5πt"):
        result, exact = paper.grow(times, force=paper.FORCES[0][name])
        free = paper.loaded(result.final, 0.0)
        radii = paper.radius(free, "inner"), paper.radius(free, "outer")
        for service, force in SERVICE.items():
            used, plain = paper.loaded(free, force), stress_free_tube(*radii, force)
            runs[name, service] = used, plain, exact.final.loaded(force=force)

    # The picture. Each curve returns how far its dots lie from its line.
    (figure, axes), errors = paper.panels(2, 2), []
    for ((name, service), (used, plain, exact)), ax in zip(runs.items(), axes.flat, strict=True):
        errors.append(paper.draw_stress(ax, used, exact, "grown"))
        ax.plot(*surface_stresses(plain), "--", color="C1", label="stress-free")
        ax.set_title(f"grown under {name}, carrying {service}")
    axes[0, 0].legend()
    paper.save(figure, output / "paper_6.png")

    # The check
    print(f"{'grown under':12}{'service':>9}{'σzz inside':>13}{'outside':>10}{'stress-free':>13}")
    for (name, service), (used, plain, _) in runs.items():
        (inside, outside), uniform = surface_stresses(used)[1], surface_stresses(plain)[1][0]
        print(f"{name:12}{service:>9}{inside:13.4f}{outside:10.4f}{uniform:13.4f}")
        total = used.field("stress")[2, 2] @ used.weights / used.axial_stretch
        assert np.isclose(total, SERVICE[service], rtol=1e-6)
    assert max(errors) < 1 / layers**2


def stress_free_tube(inner, outer, force):
    mesh = fa.interval(inner, outer, cells=1)
    problem = fa.Problem(mesh, "cylinder", fa.NeoHookean(mu=1.0), loads=[fa.AxialForce(force)])
    return fa.solve(problem, [0.0]).final


def surface_stresses(state):
    r = [paper.radius(state, "inner"), paper.radius(state, "outer")]
    return r, state.stress_at(r)[2, 2]


if __name__ == "__main__":
    main()
