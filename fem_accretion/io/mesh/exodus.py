"""Reading the mesh of an Exodus II file.

meshio leaves out its side sets and the names of its blocks, and keeps its order of nodes.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from ...arrays import Array
from ...errors import InputError
from ..text import decode
from .cells import CELL_TYPES, Block, RawMesh, block_of, cell_type, in_space

_SHAPES = {
    "SPH|CIR": "vertex",
    "BAR|BEA|TRU|EDG": "line",
    "TRI": "triangle",
    "QUA|SHE": "quad",
    "TET": "tetra",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}
#: The node that stands at each of VTK's places, where they differ.
_TO_VTK = {
    "hexahedron": [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
    "wedge": [*range(9), *range(12, 15), *range(9, 12), 15, 16, 17],
}
#: Our number for each of its sides, where they differ.
_SIDES = {
    "tetra": [1, 2, 3, 0],
    "hexahedron": [2, 3, 4, 5, 0, 1],
    "wedge": [2, 3, 4, 0, 1],
    "pyramid": [1, 2, 3, 4, 0],
}


def read_exodus(path: Path) -> RawMesh:
    """Read blocks, side sets and node sets. One with no name goes by its number."""
    try:
        with _opened(path) as (variables, title):
            return _mesh(variables, "by meshio" in title)
    except InputError:
        raise
    except Exception as error:  # neither library has one kind of error for a damaged file
        detail = f"{type(error).__name__}: {error}"
        raise InputError(f"the Exodus file is damaged or cut short ({detail})") from error


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, str]]:
    """Its variables and its title. The newer netCDF is HDF5."""
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            yield file, _text(file, "title")
        return
    with path.open("rb") as stream:
        if stream.read(4) == b"CDF\5":
            raise InputError(f"convert its 64-bit data first: nccopy -k nc4 {path.name} new.e")
        stream.seek(0)
        with netcdf_file(stream, mmap=False) as file:
            yield file.variables, _text(file, "title")


def _text(item: Any, attribute: str) -> str:
    value = getattr(item, "attrs", None) or item._attributes
    found = value.get(attribute, "")
    return decode(found.strip(b"\0")) if isinstance(found, bytes) else str(found)


def _named(variables: Any, group: str, variable: str) -> Iterator[tuple[int, str]]:
    """The place of each block or set, from 1 on, and its name."""
    names = variables[f"{group}_names"][:] if f"{group}_names" in variables else []
    numbers = variables[f"{group}_prop1"][:] if f"{group}_prop1" in variables else []
    for place in range(1, max(len(names), len(numbers)) + 1):
        if f"{variable}{place}" in variables:
            name = names[place - 1].tobytes().split(b"\0")[0].strip() if len(names) else b""
            yield place, decode(name) if name else str(numbers[place - 1])


def _mesh(variables: Any, in_vtk_order: bool) -> RawMesh:
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    raw, shells = RawMesh(in_space(np.transpose(axes or variables["coord"][:])), []), []
    for place, name in _named(variables, "eb", "connect"):
        cells = variables[f"connect{place}"]
        kind, nodes = _text(cells, "elem_type").upper(), cells[:].astype(np.int64) - 1
        shape = next((own for start, own in _SHAPES.items() if re.match(start, kind)), "")
        block = block_of(cell_type(CELL_TYPES[shape], nodes.shape[1]) if shape else kind, nodes)
        if shape in _TO_VTK and not in_vtk_order:
            block.nodes = nodes[:, _TO_VTK[shape][: nodes.shape[1]]]
        block.names[name] = np.arange(len(nodes))
        raw.blocks.append(block)
        shells.append("SHELL" in kind or (block.shape.dim == 2 and len(axes) == 3))
    for place, name in _named(variables, "ns", "node_ns"):
        raw.node_sets[name] = variables[f"node_ns{place}"][:].astype(np.int64) - 1
    starts = np.cumsum([1, *(len(block.nodes) for block in raw.blocks)])
    for place, name in _named(variables, "ss", "elem_ss"):
        cells, sides = (variables[f"{each}_ss{place}"][:] for each in ("elem", "side"))
        raw.sides[name] = [
            _sides(block, cells[own] - start, sides[own], shell)
            for block, start, shell in zip(raw.blocks, starts, shells, strict=False)
            if (own := (cells >= start) & (cells < start + len(block.nodes))).any()
        ]
    return raw


def _sides(block: Block, rows: Array, numbers: Array, shell: bool) -> Array:
    """Their corners. The first two sides of a shell are its faces, which bound nothing."""
    numbers = numbers - 1 - 2 * shell
    rows, numbers = rows[numbers >= 0], numbers[numbers >= 0]
    own = np.array(_SIDES.get(block.shape.name, range(4)))[numbers]
    return Block(block.shape, block.nodes[rows]).sides()[np.arange(len(rows)), own]
