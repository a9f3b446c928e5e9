"""What paper_1.py to paper_6.py share: the tube of Pradhan and Yavari, and its load histories.

The tube has radii 1 and 2 and is incompressible neo-Hookean with μ = 1. It grows outside while its
bore is ablated. The paper's λ² is the axial stretch λz here. In every picture, dots are finite
elements and lines are the semi-analytical `fa.reference.tube`.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erf

import fem_accretion as fa

#: The histories of the axial force, in three families.
FORCES = [
    {
        "5πt": lambda t: 5 * np.pi * t,
        "5πt²": lambda t: 5 * np.pi * t**2,
        "−5πt": lambda t: -5 * np.pi * t,
        "−5πt²": lambda t: -5 * np.pi * t**2,
    },
    {
        "π erf 2t": lambda t: np.pi * erf(2 * t),
        "π erf 5t": lambda t: np.pi * erf(5 * t),
        "π erf 8t": lambda t: np.pi * erf(8 * t),
    },
    {
        "π sin πt": lambda t: np.pi * np.sin(np.pi * t),
        "π sin 2πt": lambda t: np.pi * np.sin(2 * np.pi * t),
        "π sin² πt": lambda t: np.pi * np.sin(np.pi * t) ** 2,
    },
]
POWERS = {"√t": 0.5, "t": 1.0, "t²": 2.0}


def stretches(a):
    """The histories λz = (1 + a tⁿ)², by name."""
    factor = ("+ " if a > 0 else "− ") + ("" if abs(a) == 1 else f"{abs(a):g} ")
    return {
        f"(1 {factor}{name})²": lambda t, n=n: (1 + a * t**n) ** 2 for name, n in POWERS.items()
    }


def grow(times, *, stretch=None, force=None, area="current", accretion=1.0, ablation=0.5):
    """The finite elements' result, and the semi-analytical solution of the same problem."""
    problem = fa.Problem(
        fa.interval(1.0, 2.0, cells=8),
        "cylinder",
        fa.NeoHookean(mu=1.0),
        growth=[fa.Accretion("outer", speed=accretion), fa.Ablation("inner", speed=ablation)],
        loads=[fa.AxialStretch(stretch) if stretch else fa.AxialForce(force, area=area)],
    )
    exact = fa.reference.tube(
        stretch=stretch,
        force=force,
        area=area,
        accretion=accretion,
        ablation=ablation,
        end=times[-1],
    )
    return fa.solve(problem, times), exact


def loaded(state, force, area="current"):
    """The grown tube under a constant axial force; 0 sets it free."""
    return fa.equilibrate(state, [fa.AxialForce(force, area=area)])


def radius(state, name):
    """The current radius of the boundary "inner" or "outer"."""
    return state.boundary(name).item()


def draw(ax, x, exact, dots_x, dots, label=None):
    """A semi-analytical line, with finite elements over it in the same colour."""
    (line,) = ax.plot(x, exact, linewidth=1.2, label=label)
    every = max(len(dots) // 16, 1)
    ax.plot(dots_x[::every], dots[::every], "o", markersize=3.5, color=line.get_color())


def draw_history(ax, result, exact, measured, expected, label=None):
    """Draw a function of the state over time. Returns its greatest error, over its peak."""
    line, dots = np.array([expected(exact.at(t)) for t in result.times]), result.history(measured)
    draw(ax, result.times, line, result.times, dots, label)
    return np.abs(dots - line).max() / np.abs(line).max()


def draw_stress(ax, state, exact, label=None):
    """Draw σzz through the wall. Returns its mean error over the volume, over its peak."""
    r = np.linspace(exact.inner, exact.outer, 200)
    line = exact.stress_at(r)[2]
    dots = np.linspace(radius(state, "inner"), radius(state, "outer"), 17)
    draw(ax, r, line, dots, state.stress_at(dots)[2, 2], label)
    ax.set(xlabel="current radius r", ylabel="σzz / μ")
    expected = exact.stress_at(state.points[0].clip(exact.inner, exact.outer))[2]
    error = np.abs(state.field("stress")[2, 2] - expected)
    return np.average(error, weights=state.weights) / np.abs(line).max()


def panels(rows, columns):
    """A figure and its axes."""
    return plt.subplots(
        rows, columns, figsize=(3.6 * columns, 3 * rows + 0.3), layout="constrained"
    )


def save(figure, path):
    """Write the picture, with a key to its lines and dots."""
    figure.supxlabel("dots: finite elements     lines: semi-analytical", fontsize="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    plt.close(figure)
