"""Small meshes with names, for the tests."""

from dataclasses import replace

import numpy as np
import skfem

KINDS = {
    "triangle": skfem.MeshTri,
    "quad": skfem.MeshQuad,
    "tetra": skfem.MeshTet,
    "hexahedron": skfem.MeshHex,
}
CURVED = {
    "triangle": skfem.MeshTri2,
    "quad": skfem.MeshQuad2,
    "tetra": skfem.MeshTet2,
    "hexahedron": skfem.MeshHex2,
}
SIDES = {
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def box(kind, sizes, counts, corner=None):
    """A rectangle or a brick. Its last axis runs from "bottom" to "top"."""
    corner = corner or [0.0] * len(sizes)
    lines = [
        a + np.linspace(0, size, n + 1) for a, size, n in zip(corner, sizes, counts, strict=True)
    ]
    names = {
        name: lambda x, axis=axis, end=end: np.isclose(x[axis], end, rtol=0, atol=1e-9 * max(sizes))
        for axis, pair in enumerate(SIDES[len(sizes)])
        for name, end in zip(pair, lines[axis][[0, -1]], strict=True)
    }
    return KINDS[kind].init_tensor(*lines).with_boundaries(names)


def mapped(mesh, kind, function, names=None):
    """A curved mesh: the image of a straight one, with its boundaries renamed."""
    curved = CURVED[kind].from_mesh(mesh)
    boundaries = {(names or {}).get(name, name): own for name, own in mesh.boundaries.items()}
    return replace(curved, doflocs=np.array(function(curved.doflocs))).with_boundaries(boundaries)


def quarter_tube(kind, counts, inner=1.0, outer=2.0, length=0.5):
    """A quarter of a ring, or of a tube: "inner", "outer", "y=0" and "x=0"; "bottom" and "top"."""
    sizes = (outer - inner, np.pi / 2, length)[: len(counts)]
    mesh = box(kind, sizes, counts, [inner, 0, 0][: len(counts)])
    (a, b), (c, d) = SIDES[len(counts)][:2]
    names = {a: "inner", b: "outer", c: "y=0", d: "x=0"}
    return mapped(mesh, kind, lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), *x[2:]], names)


def sector(kind, counts, angles, inner=1.0, outer=2.0, length=0.5):
    """The part of a ring or a tube between two angles in degrees, its "first" and "last" faces."""
    first, last = np.radians(angles)
    sizes = (outer - inner, last - first, length)[: len(counts)]
    mesh = box(kind, sizes, counts, [inner, first, 0][: len(counts)])
    (a, b), (c, d) = SIDES[len(counts)][:2]
    names = {a: "inner", b: "outer", c: "first", d: "last"}
    return mapped(mesh, kind, lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), *x[2:]], names)


def whole_tube(around, inner, outer, length):
    """One layer of curved hexahedra: "inner", "outer", "bottom" and "top"."""
    slab = box("hexahedron", (outer - inner, 2 * np.pi, length), (1, around, 1), [inner, 0, 0])
    r, angle, z = slab.p
    x = np.array([r * np.cos(angle), r * np.sin(angle), z])
    points, number = np.unique(x.round(12) + 0.0, axis=1, return_inverse=True)
    mesh = skfem.MeshHex2.from_mesh(skfem.MeshHex(points, number[slab.t]))
    x, radii = mesh.doflocs.copy(), np.hypot(*points[:2])
    x[:2] *= skfem.MeshHex2.from_mesh(
        skfem.MeshHex(np.array([radii, *points[1:]]), mesh.t)
    ).doflocs[0] / np.hypot(*x[:2])
    ends = {
        "inner": (radii, inner),
        "outer": (radii, outer),
        "bottom": (points[2], 0),
        "top": (points[2], length),
    }
    names = {
        name: np.flatnonzero(np.isclose(v[mesh.facets], end).all(axis=0))
        for name, (v, end) in ends.items()
    }
    return replace(mesh, doflocs=x).with_boundaries(names)


def ellipse(kind, refinements, a=2.0, b=1.0):
    """A whole ellipse with the boundary "surface"."""
    if kind == "triangle":
        mesh = skfem.MeshTri2.init_circle(refinements)
        x = mesh.doflocs
    else:
        square = box("quad", (2, 2), (2**refinements,) * 2, [-1, -1])
        mesh = skfem.MeshQuad2.from_mesh(square)
        x = mesh.doflocs * np.sqrt(1 - mesh.doflocs[::-1] ** 2 / 2)
    mesh = replace(mesh, doflocs=x * [[a], [b]])
    return mesh.with_boundaries({"surface": mesh.boundary_facets()})
