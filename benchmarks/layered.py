"""A wall and a block, built layer by layer under their own weight, against two peers."""

import shutil
from importlib.util import find_spec

import calculix
import numpy as np
import skfem
from measure import compare, isolated, require, show

import fem_accretion as fa

GRAVITY = 0.002


def problem(counts, side, layers=None):
    """A brick of cubic cells on a fixed base. Layer k, from 1 on, is born at t = k."""
    mesh = skfem.MeshHex.init_tensor(*(side * np.arange(n + 1) for n in counts))
    thickness = side * counts[2] / (layers or counts[2])
    return fa.Problem(
        mesh.with_boundaries({"base": lambda x: x[2] == 0}),
        "3d",
        fa.NeoHookean(mu=1.0, bulk=10.0, density=1.0),
        growth=[fa.Activation(lambda x: np.ceil(x[2] / thickness), placement="drawn")],
        loads=[fa.Fixed("base"), fa.Gravity([0, 0, -GRAVITY])],
        degree=1,
    )


def settlement(counts, side):
    """How far the middle node sinks, and the run's statistics."""
    result = fa.solve(problem(counts, side), np.arange(counts[2] + 1), progress=False)
    middle = side * (np.array(counts)[:, None] // 2)
    return float((middle - result.final.position(middle))[2, 0]), result.statistics


def race(name, counts):
    side = 1 / counts[0]
    print(f"{name}: {' x '.join(map(str, counts))} cells in {counts[2]} layers")
    ours = isolated(settlement, counts, side)
    sunk, work = ours.value
    show("fem_accretion", ours, f"settlement {sunk:.4e}, {work.iterations} iterations")

    def check(peer, theirs, expected, note=""):
        show(peer, theirs, f"settlement {expected:.4e}{note}")
        gap = abs(sunk / expected - 1)
        require(gap < 0.03, f"the settlements differ by {gap:.1%}")
        print(f"  the settlements differ by {gap:.2%}")
        compare(peer, theirs, ours)

    if shutil.which("ccx"):
        theirs = isolated(calculix.settlement, counts, side, GRAVITY)
        check("CalculiX", theirs, theirs.value[0], f", {theirs.value[1]} iterations")
    else:
        print("  CalculiX is skipped: there is no ccx on the PATH (Debian: calculix-ccx)")
    if find_spec("ngsolve"):
        import linear_peer

        theirs = isolated(linear_peer.settlement, counts, side, GRAVITY)
        check("NGSolve", theirs, theirs.value)
    else:
        print('  NGSolve is skipped: it comes with pip install ".[benchmarks]"')


def wall():
    race("The wall", (40, 4, 40))


def block():
    race("The block", (24, 24, 24))
