"""The paper's tube: 64 layers, and the time to an error of 1e-6 beside element birth."""

import numpy as np
from measure import beside_release, require, show, timed

import fem_accretion as fa


def force(t):
    return 5 * np.pi * t


def problem():
    return fa.Problem(
        fa.interval(1.0, 2.0, cells=16),
        "cylinder",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("outer", speed=1.0), fa.Ablation("inner", speed=0.5)],
        loads=[fa.AxialForce(force)],
    )


def second_order(layers):
    return fa.solve(problem(), np.linspace(0, 1, layers + 1), progress=False).final


def stretch(layers):
    return second_order(layers).axial_stretch, f"{layers} layers"


def element_birth(layers):
    from element_birth import grown  # The release, which runs this file too, cannot load it.

    return grown(problem(), np.linspace(0, 1, layers + 1))


def refine(name, grow, goal, most):
    """Double the layers until the error is below the goal. Returns the order and the seconds."""
    exact = fa.reference.tube(force=force).at(1.0).released().axial_stretch
    layers, errors, seconds = 4, [], []
    while len(errors) < 2 or (errors[-1] > goal and layers < most):
        layers *= 2
        run = timed(grow, layers)
        errors.append(abs(fa.equilibrate(run.value, loads=[]).axial_stretch / exact - 1))
        seconds.append(run.seconds)
        show(f"{name}, {layers} layers", run, f"error {errors[-1]:.2e}", memory=False)
    order = np.log2(errors[-2] / errors[-1])
    if errors[-1] <= goal:
        print(f"  order {order:.2f}; {goal:g} is reached in {seconds[-1]:.2g} s")
        return order, seconds[-1]
    # A step grows dearer with the body, so time in proportion to the layers is a lower bound.
    more = (errors[-1] / goal) ** (1 / order)
    print(
        f"  order {order:.2f}; by extrapolation {goal:g} needs {more * layers:,.0f} layers "
        f"and at least {more * seconds[-1]:,.0f} s"
    )
    return order, more * seconds[-1]


def main(goal=1e-6, most=1024, repeats=7):
    print("The tube: relative error of the residual stretch")
    beside_release(stretch, 64, repeats=repeats)
    order, ours = refine("second order", second_order, goal, most)
    require(order > 1.8, f"the step has the order {order:.2f}")
    order, theirs = refine("element birth", element_birth, goal, most)
    require(abs(order - 1) < 0.1, f"element birth has the order {order:.2f}")
    print(f"  the second-order step gets there {theirs / ours:,.0f} times sooner")
