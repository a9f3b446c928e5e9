"""Small runs that cover every kinematics, cell and process, for the tests of saving and export."""

from functools import cache

import numpy as np
from shapes import box, quarter_tube

import fem_accretion as fa

RUBBER = fa.NeoHookean(1.0, density=2.0)
FOAM = fa.NeoHookean(1.0, bulk=5.0, density=2.0)
TIMES = np.linspace(0, 1, 5)


def tube():
    return fa.Problem(
        fa.interval(1.0, 2.0, cells=4),
        "cylinder",
        RUBBER,
        [fa.Accretion("outer", 1.0), fa.Ablation("inner", 0.6)],
        [fa.AxialForce(lambda t: 5 * np.pi * t)],
    )


def _ringing_sphere():
    return fa.Problem(
        fa.interval(1.0, 2.0, cells=3),
        "sphere",
        fa.Gent(1.0, 30.0, bulk=20.0, density=1.0),
        [fa.Accretion("inner", 0.2), fa.Ablation("outer", 0.4, measure="current")],
        [fa.Pressure("inner", lambda t: 0.3 * t)],
        inertia=True,
    )


def _pulled(kind, kinematics, material, corner=None, **options):
    """A block that grows on top and wears below, while its right end is pulled."""
    dim = 3 if kinematics == "3d" else 2
    counts = (1, 1, 2) if dim == 3 else (2, 3)
    pull = fa.Displacement("right", lambda t: [0.2 * t] + [0.03 * t] * (dim - 1))
    return fa.Problem(
        box(kind, (1.0,) * dim, counts, corner),
        kinematics,
        material,
        [fa.Accretion("top", 0.4), fa.Ablation("bottom", 0.6)],
        [fa.Fixed("left"), pull],
        **options,
    )


def _regrown(kind, kinematics):
    """The top wears through cells until t = 0.5, and then grows on the cut."""
    growth = [
        fa.Ablation("top", lambda t: 0.4 * (t < 0.5)),
        fa.Accretion("top", lambda t: 0.4 * (t > 0.5)),
    ]
    return _pulled(kind, kinematics, FOAM, degree=1 + (kind == "quad")).replace(growth=growth)


def _pressed_bar():
    return fa.Problem(
        quarter_tube("triangle", (2, 3)),
        "bar",
        fa.MooneyRivlin(0.4, 0.1, density=1.0),
        [fa.Accretion("outer", 0.5), fa.Ablation("inner", 0.3)],
        [
            *(fa.Fixed("x=0", (0,)), fa.Fixed("y=0", (1,))),
            *(fa.Pressure("inner", lambda t: 0.1 * t), fa.AxialStretch(lambda t: 1 + 0.2 * t)),
        ],
    )


def _wall(kind, dim, **options):
    """Courses are laid on a base under their weight, and two cells are knocked out meanwhile."""

    def death(x):
        return np.select([x[0] < 1, x[-1] < 0.5, x[-1] < 1], [np.inf, 0.3, 0.7], np.inf)

    return fa.Problem(
        box(kind, (1.5, 1.0, 2.0) if dim == 3 else (1.5, 2.0), (3, 1, 4) if dim == 3 else (3, 4)),
        "3d" if dim == 3 else "plane_strain",
        FOAM,
        [fa.Activation(lambda x: 0.5 * np.floor(2 * x[-1]) - 0.75), fa.Deactivation(death)],
        [fa.Fixed("bottom"), fa.Gravity([0.0] * (dim - 1) + [-0.01])],
        **options,
    )


def _fibrous_tetrahedra():
    skin = fa.Hyperelastic(
        lambda I1, I4, κ: (I1 - 3) / 2 + κ * (I4 - 1) ** 2,
        bulk=10.0,
        fibres=lambda t: (1.0, t, 0.0),
        parameters={"κ": lambda t: 0.5 + t},
    )
    return fa.Problem(
        box("tetra", (1.0, 1.0, 1.0), (1, 1, 1)),
        "3d",
        fa.FibreReinforced(1.0, 0.5, [(1, 1, 0), (1, -1, 0)], k2=0.3, density=1.0),
        [fa.Accretion("top", 0.4, material=skin)],
        [fa.Fixed("left"), fa.Traction("right", lambda t: (0.1 * t, 0.0, 0.0))],
    )


PROBLEMS = {
    "tube": tube,
    "sphere with inertia": _ringing_sphere,
    "strip in map coordinates": lambda: _pulled("quad", "plane_strain", RUBBER, [5e3, -7e3]),
    "linear strip with inertia": lambda: _pulled(
        "quad", "plane_strain", FOAM, degree=1, inertia=True
    ),
    "ring": lambda: _pulled("triangle", "axisymmetric", fa.Yeoh(0.5, 0.02, 0.01, 9.0), [1.0, 0.0]),
    "bar": _pressed_bar,
    "regrown strip": lambda: _regrown("quad", "plane_strain"),
    "regrown brick": lambda: _regrown("hexahedron", "3d"),
    "wall": lambda: _wall("triangle", 2),
    "wall with inertia": lambda: _wall("quad", 2, inertia=True),
    "brick": lambda: _pulled("hexahedron", "3d", RUBBER),
    "linear tetrahedra": lambda: _pulled("tetra", "3d", FOAM, degree=1),
    "fibrous tetrahedra": _fibrous_tetrahedra,
    "3d wall": lambda: _wall("hexahedron", 3, degree=1),
    "3d wall with inertia": lambda: _wall("hexahedron", 3, degree=1, inertia=True),
}
FIELDS = (
    *("stress", "displacement", "velocity", "attachment_time"),
    *("elastic_stretch", "label", "metric", "density"),
)


@cache
def run(name):
    """A problem and its uninterrupted run."""
    problem = PROBLEMS[name]()
    return problem, fa.solve(problem, TIMES, stability="ignore")


def numbers(state):
    """A copy of everything that a state tells."""
    names = ["time", "cells", "volume", "mass", "accreted_mass", "ablated_mass", "axial_stretch"]
    names += ["axial_force"] * (state.kinematics in ("cylinder", "bar", "plane_strain"))
    found = {name: getattr(state, name) for name in [*names, "points", "weights"]}
    found |= {name: state.field(name) for name in FIELDS}
    found |= {f"detached {name}": values for name, values in state.detached.items()}
    for name in state.boundaries:
        found[f"boundary {name}"] = state.boundary(name)
        found[f"area {name}"] = state.area(name)
        found[f"reaction {name}"] = state.reaction(name)
    return {name: np.array(value) for name, value in found.items()}


def assert_same(found, expected, tolerance=0.0):
    """Two states, or their `numbers`, agree. The runs' moduli and sizes are about one."""
    found, expected = (s if isinstance(s, dict) else numbers(s) for s in (found, expected))
    assert list(found) == list(expected)
    for name, value in expected.items():
        assert found[name].shape == value.shape, name
        np.testing.assert_allclose(found[name], value, rtol=0, atol=tolerance, err_msg=name)
