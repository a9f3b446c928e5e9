"""Half of NIST's bridge, built by the method of inherent strain. Lengths are in mm."""

import numpy as np
import skfem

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
    """How the top corner of the free end has moved, the cells, and the Newton iterations."""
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
    final = result.final
    tip = final.position([0, 0, 12])[:, 0] - [0, 0, 12]
    return tip, final.cells, result.statistics.iterations
