"""Small mesh files, written by hand, by meshio or by Gmsh, and never by our own writer."""

import shutil
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import meshio
import numpy as np
import pytest
import skfem
from shapes import box, ellipse
from vtkmodules import __version__ as vtk_version

MISMEASURES_27_NODES = vtk_version.startswith(("9.3.", "9.6."))

POINTS = {1 + i + 3 * j: (i, j, 0) for j in range(2) for i in range(3)}
GROUPS = [(1, 1, "base"), (1, 2, "top"), (2, 3, "wall")]
LINES = [(1, (1, 2)), (1, (2, 3)), (2, (4, 5)), (2, (5, 6))]
QUADS = [(3, (1, 2, 5, 4)), (3, (2, 3, 6, 5))]


#: A unit cube, the region "Block", on the boundary "Base".
CUBE_DECK = (
    "*Node\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n"
    "*Element, type=C3D8, elset=Block\n1,1,2,3,4,5,6,7,8\n*Nset, nset=Base\n1,2,3,4\n"
)
PART = """*Heading
*Part, name=Block
*Node
1, 0., 0.
2, 1., 0.
3, 2., 0.
4, 0., 1.
5, 1., 1.
6, 2., 1.
*Element, type=CAX4RH
1, 1, 2, 5, 4
2, 2, 3,
   6, 5
*Nset, nset=Set-1, generate
1, 6, 1
*Elset, elset=Set-1, generate
1, 2, 1
*Nset, nset=Seam
2, 5
*End Part
*Assembly, name=Assembly
*Instance, name=Block-1, part=BLOCK
10., 0., 0.
10., 0., 0., 10., 0., 1., 90.
*End Instance
*Nset, nset=Set-1, instance=Block-1
1, 2, 3
*Elset, elset=_Load_S2, internal, instance=Block-1
2,
*Surface, type=ELEMENT,
  name="far, end"
_load_s2, S2
*Surface, name=Skin
Block-1.Set-1,
*End Assembly
"""


def volume(mesh, region=None):
    cells = None if region is None else mesh.subdomains[region]
    return skfem.Basis(mesh, mesh.elem(), intorder=5, elements=cells).dx.sum()


def middles(mesh, name):
    return mesh.p[:, mesh.facets[:, mesh.boundaries[name]]].mean(axis=1)


def _msh(points=POINTS, groups=GROUPS, quads=QUADS, number=lambda node: node):
    sections = {
        "PhysicalNames": [f'{dim} {tag} "{name}"' for dim, tag, name in groups],
        "Nodes": [" ".join(map(str, (number(node), *x))) for node, x in points.items()],
        "Elements": [
            " ".join(map(str, (k + 1, len(nodes) - 1, 2, tag, 1, *map(number, nodes))))
            for k, (tag, nodes) in enumerate(LINES + quads)
        ],
    }
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(
        f"${name}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{name}\n"
        for name, rows in sections.items()
    )


def _inp():
    rows = ["*NODE", *(f"{node}, {x}.0, {y}.0" for node, (x, y, _) in POINTS.items())]
    rows += ["*ELEMENT, TYPE=CPE4H, ELSET=wall"]
    rows += [", ".join(map(str, (k + 1, *nodes))) for k, (_, nodes) in enumerate(QUADS)]
    return "\n".join([*rows, "*NSET, NSET=base, GENERATE", "1, 3", "*NSET, NSET=top", "4, 5, 6,\n"])


#: Each is a 2 by 1 rectangle of two quads: the region "wall", between "base" and "top".
AWKWARD = {
    "clean": _msh(),
    "one number for two groups": _msh(
        groups=[*GROUPS[:2], (2, 1, "wall")], quads=[(1, nodes) for _, nodes in QUADS]
    ),
    "cell in two groups": _msh(groups=[*GROUPS, (2, 4, "half")], quads=[*QUADS, (4, QUADS[0][1])]),
    "spare node and gaps": _msh(POINTS | {7: (5, 5, 0)}, number=lambda node: 10 * node + 3),
    "xz plane": _msh({node: (x, 0, y) for node, (x, y, _) in POINTS.items()}),
    "one cell clockwise": _msh(quads=[QUADS[0], (3, QUADS[1][1][::-1])]),
    "map coordinates": _msh({node: (x + 4e5, y + 6e6, 0) for node, (x, y, _) in POINTS.items()}),
    "saved on Windows": "\ufeff" + _msh().replace("\n", "\r\n"),
    "Abaqus": _inp(),
}


def awkward(name, folder):
    path = folder / f"{name}.{'inp' if name == 'Abaqus' else 'msh'}"
    path.write_bytes(AWKWARD[name].encode())
    return path


def _annulus():
    """Between regular polygons of 15 sides, of the radii 0.1 and 0.5."""
    angle, ring = 2 * np.pi * np.arange(15) / 15, np.arange(15)
    x = np.hstack([r * np.array([np.cos(angle), np.sin(angle)]) for r in (0.1, 0.2, 0.35, 0.5)])
    edges = np.array([ring, np.roll(ring, -1)])
    pair = np.hstack([[*edges, edges[1] + 15], [edges[0], *(edges + 15)]])
    cells = np.hstack([pair + 15 * k for k in range(3)])
    return x, [("triangle", cells)], {"inter": edges, "exter": edges + 45}


def _mixed():
    x = np.array([[0, 1, 2, 3, 0, 1, 2, 3], [0, 0, 0, 0, 1, 1, 1, 1.0]])
    cells = [("quad", [[0, 1], [1, 2], [5, 6], [4, 5]]), ("triangle", [[2, 2], [3, 7], [7, 6]])]
    return x, cells, {"base": [[0, 1, 2], [1, 2, 3]]}


def _beam():
    mesh = box("tetra", (1.0, 0.4, 0.3), (4, 2, 2))
    return mesh.p, [("tetra", mesh.t)], {"fixed": mesh.facets[:, mesh.boundaries["left"]]}


def _disc(kind, refinements):
    mesh = ellipse(kind, refinements, 0.5, 0.5)
    name = "triangle6" if isinstance(mesh, skfem.MeshTri2) else "quad9"
    return mesh.doflocs, [(name, mesh.dofs.element_dofs)], {}


def _disc_area(arcs):
    """Inside parabolas through equal arcs of a circle of radius 1/2, by Archimedes' rule."""
    half = np.pi / arcs
    return arcs * np.sin(half) * (np.cos(half) + 4 / 3 * (1 - np.cos(half))) / 4


class Sample(NamedTuple):
    make: Callable
    cells: int
    size: float
    boundaries: str


SAMPLES = {
    "annulus": Sample(_annulus, 90, 7.5 * np.sin(2 * np.pi / 15) * 0.24, "inter exter"),
    "triangles and quads": Sample(_mixed, 6, 3.0, "base"),
    "binary beam": Sample(_beam, 96, 0.12, "fixed"),
    "curved triangles": Sample(lambda: _disc("triangle", 3), 256, _disc_area(32), ""),
    "curved quads": Sample(lambda: _disc("quad", 4), 256, np.pi / 4, ""),
}


def sample(name, folder):
    x, cells, sides = SAMPLES[name].make()
    blocks = [("line" if len(x) == 2 else "triangle", each) for each in sides.values()] + cells
    blocks = [(kind, np.transpose(nodes)) for kind, nodes in blocks]
    tags = [np.full(len(nodes), (k + 1) * (k < len(sides))) for k, (_, nodes) in enumerate(blocks)]
    mesh = meshio.Mesh(
        np.pad(x.T, ((0, 0), (0, 3 - len(x)))),
        blocks,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": [1 + each for each in tags]},
        field_data={side: np.array([k + 1, len(x) - 1]) for k, side in enumerate(sides)},
    )
    path = folder / f"{name}.msh"
    meshio.write(path, mesh, "gmsh22", binary="binary" in name)
    return path


needs_gmsh = pytest.mark.skipif(not shutil.which("gmsh"), reason="Gmsh is not installed")


def ring(folder, cells, name, *options, size=0.6):
    """A quarter of a ring of quadratic cells, from Gmsh."""
    (folder / "ring.geo").write_text(
        f"h={size}; Point(1)={{1,0,0,h}}; Point(2)={{2,0,0,h}};\n"
        "Point(3)={2,1,0,h}; Point(4)={1,1,0,h};\n"
        "Line(1)={1,2}; Line(2)={2,3}; Line(3)={3,4}; Line(4)={4,1};\n"
        "Curve Loop(1)={1:4}; Plane Surface(1)={1};\n"
        + "Recombine Surface{1};\n" * (cells in ("hexahedra", "pyramids"))
        + "made[] = Extrude{{0,1,0},{0,0,0},Pi/2}{Surface{1};"
        + "Layers{8}; Recombine;" * (cells in ("hexahedra", "wedges"))
        + '};\nPhysical Surface("end", 5)={made[0]}; Physical Volume("ring", 6)={made[1]};\n'
    )
    command = ["gmsh", "ring.geo", "-3", "-order", "2", "-o", name, *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / name
