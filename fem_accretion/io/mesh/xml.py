"""Reading VTU and XDMF files."""

import re
from pathlib import Path

import meshio
import numpy as np

from ...errors import InputError
from ...limits import MAX_FILE_BYTES
from ..text import decode, evident_encoding, read_bytes
from .cells import RawMesh
from .meshio import load, raw_mesh

# Cell data in which Gmsh, meshio, FEniCS and others keep the number of each cell's group.
_GROUP_NUMBERS = (
    "gmsh:physical",
    "CellEntityIds",
    "cell_tags",
    "name_to_read",
    "medit:ref",
    "MaterialIDs",
)


def read_vtu(path: Path) -> RawMesh:
    """Read an unstructured grid in VTK's XML format."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if evident_encoding(data):
        data = re.sub(r"^\s*<\?xml.*?\?>", "", decode(data)).encode()
    data = data.lstrip()
    if b"</VTKFile>" not in data:
        raise InputError("there is no </VTKFile>: the file is truncated or is not a VTU file")
    counts = [int(n) for n in re.findall(rb"""NumberOfCells\s*=\s*["']\s*(\d+)""", data)]
    if len(counts) > 1:
        raise InputError(f"the grid is in {len(counts)} pieces; merge them and save it again")
    if not sum(counts):
        raise InputError("the file has no cells, or is not an unstructured grid")
    mesh = load(meshio.vtu.read, data, "VTU")
    raw, missing = _with_groups(mesh), counts[0] - sum(map(len, mesh.cells))
    if missing:
        raise InputError(
            f"{missing} of the {counts[0]} cells are of a type that cannot be read, such as voxels,"
            " pixels or strips; convert them to triangles, quads, tetrahedra or hexahedra"
        )
    return raw


def read_xdmf(path: Path) -> RawMesh:
    """Read an XDMF file of one grid, with its numbers inside it or in HDF5 beside it."""
    read_bytes(path, MAX_FILE_BYTES)
    return _with_groups(load(meshio.xdmf.read, path, "XDMF"))


def _with_groups(mesh: meshio.Mesh) -> RawMesh:
    """Name the numbered groups: from the field data where it can, else by their number."""
    raw = raw_mesh(mesh)
    key = next((key for key in _GROUP_NUMBERS if key in mesh.cell_data), None)
    if key is None:
        return raw
    names = {
        tuple(np.ravel(value).tolist()): name
        for name, value in mesh.field_data.items()
        if np.size(value) == 2
    }
    lowest = 1 if key == "gmsh:physical" else 0
    for block, numbers in zip(raw.blocks, mesh.cell_data[key], strict=True):
        for number in np.unique(numbers[numbers >= lowest]).tolist():
            name = names.get((number, block.shape.dim), str(int(number)))
            block.names[name] = np.flatnonzero(numbers == number)
    return raw
