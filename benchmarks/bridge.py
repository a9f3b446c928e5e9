"""Half of NIST's bridge, built by the method of inherent strain. Lengths are in mm."""

import numpy as np
import skfem
from measure import beside_release, isolated, require, show

import fem_accretion as fa

YOUNG, POISSON, YIELD, HARDENING, SHRINKAGE = 205e3, 0.308, 725.0, 2e3, 3.75e-3
MATERIALS = {
    "neo-Hookean": lambda: fa.NeoHookean(YOUNG / (2 + 2 * POISSON), YOUNG / (3 - 6 * POISSON)),
    "elastic": lambda: fa.Elastic(YOUNG, POISSON),
    "plastic": lambda: fa.Elastic(YOUNG, POISSON, plastic=fa.VonMises(YIELD, HARDENING)),
}


def mesh(side):
    """Cubes. Each of the twelve windows closes at 45° from its left side."""
    sizes = (75, 2.5, 12)
    whole = skfem.MeshHex.init_tensor(*(np.linspace(0, s, round(s / side) + 1) for s in sizes))
    x, _, z = whole.p[:, whole.t].mean(axis=1)
    window = np.zeros(len(x), bool)
    for left in (14 * np.arange(4)[:, None] + [5, 7.5, 12]).ravel():
        window |= (x > left + np.maximum(z - 5, 0) + 1e-9) & (x < left + 2)
    return whole.remove_elements(np.flatnonzero(window)).with_boundaries(
        {"base": lambda x: x[2] == 0, "middle": lambda x: x[1] == 0}
    )


def build(side, material="neo-Hookean", layers=None):
    """How far the top corner of one end has moved along the bridge, and a note."""
    layers = layers or round(12 / side)
    births = fa.Activation(
        lambda x: np.ceil(x[2] * layers / 12),
        placement="drawn",
        prestretch=(1 + SHRINKAGE) * np.eye(3),
    )
    problem = fa.Problem(
        mesh(side),
        "3d",
        MATERIALS[material](),
        growth=[births],
        loads=[fa.Fixed("base"), fa.Fixed("middle", (1,))],
        degree=1,
    )
    result = fa.solve(problem, np.arange(layers + 1), keep="final", progress=False)
    moved, work = result.final.position([0, 0, 12])[0, 0], result.statistics
    return moved, f"{result.final.cells:,} cells, moved {moved:.7f}; {work.iterations} iterations"


def main(sides=(0.5, 0.25)):
    for side in sides:
        print(f"The bridge: cubes of {side} mm in {round(12 / side)} layers")
        beside_release(build, side)


def cores(side=0.25, layers=12):
    print(f"Cores: the bridge of {side} mm in {layers} layers")
    one, two = (isolated(build, side, "neo-Hookean", layers, threads=count) for count in (1, 2))
    show("one thread", one, one.value[1])
    show("two threads", two, two.value[1])
    require(one.value == two.value, "the answer depends on the threads")
    print(f"  two are {one.seconds / two.seconds:.2f} times as fast, with the same digits")


def twins(side=0.5):
    print(f"Twins: the bridge of {side} mm, elastic and plastic")
    elastic, plastic = (isolated(build, side, name) for name in ("elastic", "plastic"))
    show("elastic", elastic, elastic.value[1])
    show("plastic", plastic, plastic.value[1])
    require(abs(plastic.value[0] / elastic.value[0] - 1) > 0.01, "nothing has yielded")
    print(f"  plastic flow takes {plastic.seconds / elastic.seconds:.2f} times as long")
