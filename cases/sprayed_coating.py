"""Hot metal is sprayed on a steel strip, which then cools. How much does the strip curl?

The curvature is checked against a beam of many thin fibres, at one temperature through its depth.
Units are m, s, Pa and °C. Poisson's ratio is zero, so that the strip is exactly that beam.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import fem_accretion as fa

LENGTH, STRIP, SPEED, SPRAYING, END = 0.04, 2e-3, 1e-5, 40.0, 400.0
ROOM, SPRAY, COOLING = 20.0, 200.0, 100.0
YOUNG, DENSITY, CAPACITY, EXPANSION = (200e9, 70e9), (7800, 2700), (470, 900), (12e-6, 23e-6)


def main(small=False, output=Path("output")):
    # The problem
    layers, cells = (4, 8) if small else (16, 20)
    steel, coat = (
        fa.Elastic(YOUNG[i], 0.0, DENSITY[i], thermal=fa.Thermal(k, CAPACITY[i], EXPANSION[i]))
        for i, k in enumerate((50.0, 200.0))
    )
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH, cells + 1), np.linspace(0, STRIP, 3))
    spray = fa.Accretion("top", lambda t: SPEED * (t < SPRAYING), material=coat, temperature=SPRAY)
    loads = [fa.Symmetry("left"), fa.Convection("bottom", COOLING, ROOM)]
    problem = fa.Problem(
        mesh.with_defaults(), "plane_strain", steel, [spray], loads, temperature=ROOM
    )

    # The solve
    times = np.r_[np.linspace(0, SPRAYING, layers + 1), np.linspace(SPRAYING, END, 25)[1:]]
    result = fa.solve(problem, times)

    found = result.history(curvature)
    warmth = result.history(lambda state: state.field("temperature").mean())
    t, temperature, beam = fibres()

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
    for axes, line, dots, name in (
        (left, temperature, warmth, "temperature (°C)"),
        (right, beam, found, "curvature (1/m)"),
    ):
        axes.plot(t, line, label="beam of fibres")
        axes.plot(times, dots, "C0o", markersize=4, label="finite elements")
        axes.set(xlabel="time (s)", ylabel=name)
    left.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "sprayed_coating.png")
    plt.close(figure)

    # The check
    print(f"curvature {found[-1]:.4f} per m, by fibres {beam[-1]:.4f} per m")
    # The beam leaves out the thermal change of the coat's volume, which is 1.2%.
    assert np.abs(found - np.interp(times, t, beam)).max() < 0.02 * beam[-1]


def curvature(state):
    x, y = state.boundary("bottom")
    inside = x < LENGTH / 2  # away from the end, where the coat passes its force to the strip
    return 2 * np.polyfit(x[inside] ** 2, y[inside], 1)[0]


def fibres(count=400):
    """Times, temperatures and curvatures. A fibre's strain is stretch − curvature × y."""
    dt, fine = SPRAYING / count, 100
    kind = np.r_[np.zeros(fine, dtype=int), np.ones(count, dtype=int)]
    width = np.array([STRIP / fine, SPEED * dt])[kind]
    y, stiffness = np.cumsum(width) - width / 2, np.array(YOUNG)[kind] * width
    capacity = np.multiply(DENSITY, CAPACITY)[kind] * width
    expansion, born_at = np.array(EXPANSION)[kind], np.array([ROOM, SPRAY])[kind]
    modes, free = np.array([np.ones(len(y)), -y]), np.zeros(len(y))
    live, temperature, bent, rows = fine, ROOM, np.zeros(2), [(0, ROOM, 0)]
    for t in np.arange(1, round(END / dt) + 1) * dt:
        heat = capacity[:live].sum() * temperature - COOLING * dt * (temperature - ROOM)
        if live < len(y):
            free[live], heat, live = bent @ modes[:, live], heat + capacity[live] * SPRAY, live + 1
        temperature = heat / capacity[:live].sum()
        weighted = (modes * stiffness)[:, :live]
        wanted = (free + expansion * (temperature - born_at))[:live]
        bent = np.linalg.solve(weighted @ modes[:, :live].T, weighted @ wanted)
        rows.append((t, temperature, bent[1]))
    return np.transpose(rows)


if __name__ == "__main__":
    main()
