"""NIST's bridge of IN625 is printed on its plate, and its legs are cut. How far does it rise?

One number is fitted: the yield stress, to the rise of the tip. The other ten points are the check.
The measurements are of AM-Bench 2018-01 (Phan et al., 2019). Units are mm and MPa.
"""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
import trimesh

import fem_accretion as fa

STRAIN, HARDENING, PLATE = -3.75e-3, 2000.0, 12.7
PLACES = 0.5 + 7 * np.arange(11)
RISES = np.array([1.276, 0.997, 0.754, 0.551, 0.387, 0.250, 0.146, 0.065, 0.012, 0.000, 0.003])


def half_bridge():
    """Twelve legs, each with the wedge that closes its window, a solid end, and the deck."""

    def prism(*outline):
        return trimesh.convex.convex_hull([(x, y, z) for x, z in outline for y in (0, 2.5)])

    def block(left, right, low, high):
        return prism((left, low), (right, low), (right, high), (left, high))

    parts = [block(56, 75, 0, 7), block(0, 75, 7, 12)]
    for start in 14 * np.arange(4):
        for left, right in start + np.array([[0, 5], [7, 7.5], [9.5, 12]]):
            parts += [block(left, right, 0, 7), prism((right, 5), (right + 2, 7), (right, 7))]
    return trimesh.util.concatenate(parts)


def on_plate(part):
    """With a strip of the plate under it."""
    x, y = np.unique(part.p[0]), np.unique(part.p[1])
    around = np.r_[-12, -3, x, 78, 87], np.r_[y, 4.5, 10], np.array([-PLATE, -4, -1, 0])
    return (skfem.MeshHex.init_tensor(*around) + part).with_boundaries(
        {"bottom": lambda x: x[2] == -PLATE, "middle": lambda x: x[1] == 0}
    )


def problem(mesh, layer, strength):
    """Layer k is born at t = k. At t = 99 the wire takes the lowest layer of the legs."""
    shrinking = np.eye(3) / (1 + STRAIN)
    growth = [
        fa.Activation(lambda x: np.ceil(x[2] / layer), placement="drawn", prestretch=shrinking),
        fa.Deactivation(lambda x: np.where((x[0] < 56) & (x[2] // layer == 0), 99, np.inf)),
    ]
    in625 = fa.Elastic(205e3, 0.308, plastic=fa.VonMises(strength, HARDENING))
    loads = [fa.Fixed("bottom"), fa.Symmetry("middle")]
    return fa.Problem(mesh, "3d", in625, growth, loads, degree=1)


def rises(result):
    """Of the top, by the cut."""
    top = [PLACES, 0 * PLACES, 0 * PLACES + 12]
    return result.final.position(top)[2] - result[-2].position(top)[2]


def main(small=False, output=Path("output")):
    # The problem
    size = (1, 2.5, 1) if small else (0.5, 1.25, 0.5)
    output.mkdir(parents=True, exist_ok=True)
    half_bridge().export(output / "nist_bridge.stl")
    build = partial(problem, on_plate(fa.voxelize(output / "nist_bridge.stl", size)), size[2])

    # The solve
    tip, tolerance = lambda run: rises(run)[0], 10 if small else 0.1  # it goes on to a hundredth
    fit = fa.design.calibrate(build, tip, RISES[0], 725, [0, 98, 99], tolerance=tolerance)
    built, found = fit.result[-2], rises(fit.result)

    # The picture
    figure = plt.figure(figsize=(11, 4), layout="constrained")
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2, projection="3d")
    left.plot(PLACES, found, label="computed, with the tip fitted")
    left.plot(PLACES, RISES, "ko", ms=4, label="measured by NIST")
    left.set(xlabel="x (mm)", ylabel="rise of the top (mm)")
    left.legend()
    fa.plot.field(fit.result.final, "von_mises", ax=right, layers=False, magnify=5, limits=(0, 900))
    right.set_box_aspect(right.get_box_aspect(), zoom=1.12)
    right.set_axis_off()
    figure.savefig(output / "nist_bridge.png")
    plt.close(figure)

    # The check
    miss, (x, _, z) = np.sqrt(np.mean((found - RISES) ** 2)), built.field("label")
    leg = built.field("stress")[:, :, (x > 14) & (x < 19) & (z > 0) & (z < 5)]
    print(f"yield stress {fit.value:.0f}, in {fit.runs} runs; the points miss by {miss:.4f} rms")
    for name, values in (("xx", leg[0, 0]), ("zz", leg[2, 2])):
        print(f"stress {name} in a leg: {values.min():.0f} to {values.max():.0f}")
    mises, limit = built.field("von_mises"), fit.value + HARDENING * built.field("plastic_strain")
    print(
        f"greatest von Mises stress {mises.max():.0f}, at {(mises / limit).max():.4f} of the curve"
    )
    assert miss < (0.04 if small else 0.015)
    # The yield curve bounds Kirchhoff's stress, which differs by the change of volume.
    assert (mises < 1.01 * limit).all()


if __name__ == "__main__":
    main()
