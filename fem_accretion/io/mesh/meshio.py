"""Calling meshio so that it neither prints nor exits, and taking over what it has read."""

import contextlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from meshio._mesh import topological_dimension

from ...arrays import Array
from ...errors import InputError
from .cells import CELL_TYPES, POINT, TRIANGLE, Block, RawMesh, padded

# meshio parses these two types, but leaves them out of the table that it then looks them up in.
topological_dimension.setdefault("wedge15", 3)
topological_dimension.setdefault("pyramid13", 3)

#: Begins the name of the point data that flag a set of named points.
POINTS = "points:"

Reader = Callable[[str], meshio.Mesh]


def load(reader: Reader, source: Path | bytes, kind: str) -> meshio.Mesh:
    """Run one of meshio's readers on a file, or on the bytes of one."""
    if isinstance(source, bytes):
        with TemporaryDirectory() as folder:
            copy = Path(folder, "mesh")
            copy.write_bytes(source)
            return load(reader, copy, kind)
    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(str(source))
    except (Exception, SystemExit) as error:  # a damaged file can raise anything in meshio
        detail = f"{type(error).__name__}: {error}".rstrip(": ")
        raise InputError(
            f"the {kind} file is damaged, cut short or of a kind that cannot be read ({detail})"
        ) from error


def raw_mesh(mesh: meshio.Mesh) -> RawMesh:
    """The points and cells, with the names that scikit-fem stores as cell data."""
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2 or not len(points):
        raise InputError("the file has no nodes")
    raw = RawMesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [])
    for index, cells in enumerate(mesh.cells):
        if cells.type not in CELL_TYPES:
            raise InputError(
                f'cells of type "{cells.type}" cannot be used; mesh the body with lines, triangles,'
                " quads, tetrahedra, hexahedra, wedges or pyramids of order 1 or 2"
            )
        block = Block(CELL_TYPES[cells.type], np.asarray(cells.data, dtype=np.int64))
        raw.blocks.append(block)
        for key, data in mesh.cell_data.items():
            if key.startswith("skfem:s:"):
                block.names[key[8:]] = np.flatnonzero(data[index])
            elif key.startswith("skfem:b:") and block.shape.meshes:
                raw.sides.setdefault(key[8:], []).extend(_flagged_sides(block, data[index]))
    for key, flags in mesh.point_data.items():
        if key.startswith(POINTS):
            nodes = np.flatnonzero(flags)
            raw.blocks.append(
                Block(POINT, nodes[:, None], {key[len(POINTS) :]: np.arange(len(nodes))})
            )
    return raw


def _flagged_sides(block: Block, flags: Array) -> list[Array]:
    """The sides that the bits of one integer per cell pick, in scikit-fem's numbering."""
    corners = block.nodes[:, list(block.shape.to_skfem)]
    if block.shape is TRIANGLE and not block.curved:
        corners = np.sort(corners, axis=1)
    bits = flags.ravel().astype(int)
    facets = block.shape.meshes[0].elem.refdom.facets
    return [padded(corners[bits >> bit & 1 == 1][:, side]) for bit, side in enumerate(facets)]
