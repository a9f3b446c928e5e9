"""Which axial force history leaves a chosen residual axial stress in the growing tube?

The target is the residual stress that the semi-analytical `fa.reference.tube` gives for a known
history. The fit starts from zero force and must recover that history within 1% of its peak.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fem_accretion as fa


def build(force):
    growth = [fa.Accretion("outer", speed=1.0), fa.Ablation("inner", speed=0.5)]
    mesh, material = fa.interval(1.0, 2.0, cells=4), fa.NeoHookean(mu=1.0)
    return fa.Problem(mesh, "cylinder", material, growth, [fa.AxialForce(force)])


def residual_stress(result):
    """The label R of each quadrature point, and σzz there in the released tube."""
    free = fa.equilibrate(result.final, loads=[])
    born = free.field("attachment_time")
    return np.where(born > 0, 2.0 + born, free.field("label")[0]), free.field("stress")[2, 2]


def main(small=False, output=Path("output")):
    # The problem
    forces = [0.0, 6.0, 3.0] if small else [0.0, 6.0, 9.0, 4.0, -3.0, 2.0, 8.0]
    known = fa.Table(np.linspace(0, 1, len(forces)), forces)
    target = fa.reference.tube(force=known).final.released()

    def misfit(result):
        R, stress = residual_stress(result)
        return stress - target.stress(R)[2]

    zero, times = fa.Table(known.times, 0 * known.values), np.linspace(0, 1, 13 if small else 37)

    # The solve
    fit = fa.design.fit_history(
        build, misfit, zero, times, executor="serial" if small else "processes"
    )

    # The picture
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    R, stress = residual_stress(fit.result)
    R, stress, wall = np.sort(R), stress[R.argsort()], np.linspace(*target.labels, 300)
    left.plot(known.times, known.values, "k", zero.times, zero.values, "C1--")
    left.plot(known.times, fit.history.values, "C0o")
    left.set(xlabel="time", ylabel="axial force")
    right.plot(wall, target.stress(wall)[2], "k", label="target")
    right.plot(*residual_stress(fa.solve(build(zero), times)), "C1--", label="before")
    right.plot(R[1::3], stress[1::3], "C0o", markersize=3, label="after")
    right.set(xlabel="label $R$", ylabel=r"residual $\sigma_{zz}/\mu$")
    figure.legend(handles=right.lines, loc="outside upper center", ncols=3)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "design_axial_force.png", dpi=110)
    plt.close(figure)

    # The check
    error = np.abs(fit.history.values - known.values).max() / np.abs(known.values).max()
    print(f"{fit.message}, in {fit.runs} runs")
    print(f"force {fit.history.values.round(3)}, off by {error:.3%} of its peak")
    assert fit.reached and error < 0.01


if __name__ == "__main__":
    main()
