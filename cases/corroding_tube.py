"""A tube under pressure corrodes from inside, faster under stress. How thin does its wall get?

The speed is Dolinskii's, linear in the hoop stress. The check integrates it with Lamé's stress.
Units are mm, years and MPa.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import fem_accretion as fa

INNER, OUTER, PRESSURE, YEARS = 50.0, 60.0, 10.0, 25.0


def corrosion(hoop_stress):
    return 0.1 + 1.5e-3 * hoop_stress


def main(small=False, output=Path("output")):
    # The problem
    problem = fa.Problem(
        fa.interval(INNER, OUTER, 8),
        "cylinder",
        fa.Elastic(200e3, 0.3),
        growth=[fa.Ablation("inner", fa.Driven(lambda front: corrosion(front.stress[1, 1])))],
        loads=[fa.Pressure("inner", PRESSURE)],
    )

    # The solve
    result = fa.solve(problem, np.linspace(0, YEARS, 11), tolerance=1e-3 if small else 1e-5)

    wall = result.history(lambda s: (s.boundary("outer") - s.boundary("inner")).item())
    stress = result.history(lambda s: s.stress_at(s.boundary("inner"))[1, 1].item())
    t = np.linspace(0, YEARS, 101)
    bore = solve_ivp(lambda t, a: corrosion(lame(a)), t[[0, -1]], [INNER], t_eval=t, rtol=1e-10).y[
        0
    ]

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
    for axes, line, dots, name in (
        (left, OUTER - bore, wall, "wall (mm)"),
        (right, lame(bore), stress, "hoop stress at the bore (MPa)"),
    ):
        axes.plot(t, line, label="with Lamé's stress")
        axes.plot(result.times, dots, "C0o", label="finite elements")
        axes.set(xlabel="time (years)", ylabel=name)
    left.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "corroding_tube.png")
    plt.close(figure)

    # The check
    print(f"wall {wall[-1]:.3f} mm, with Lamé's stress {OUTER - bore[-1]:.3f} mm")
    # Lamé neglects the strain, of which the thinning wall makes a few times 0.07%.
    assert abs(wall[-1] / (OUTER - bore[-1]) - 1) < 5e-3


def lame(bore):
    return PRESSURE * (OUTER**2 + bore**2) / (OUTER**2 - bore**2)


if __name__ == "__main__":
    main()
