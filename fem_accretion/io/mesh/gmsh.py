"""Reading Gmsh files.

meshio reads the nodes and cells. The physical groups are read here, because meshio mixes up
groups that share a name or a number, and fails when only some cells belong to one.
"""

import io
import re
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...limits import MAX_FILE_BYTES
from ..text import decode, read_bytes
from .cells import PYRAMID, WEDGE, RawMesh
from .meshio import load, raw_mesh

# Gmsh saves only cells that are in a group, so `write_mesh` puts the nameless ones in this one.
NO_REGION = "(no region)"

_OPENING = re.compile(rb"^\$(\w+)[ \t\r]*(?:\n|\Z)", re.MULTILINE)
_BINARY = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
_NAME = re.compile(r'(\d)\s+(-?\d+)\s+(?:"(.*)"|(\S+))')
# meshio leaves the nodes of these two types in Gmsh's order.
_TO_VTK = {
    (WEDGE, 18): [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
    (PYRAMID, 14): [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12, 13],
}


def read_gmsh(path: Path) -> RawMesh:
    """Read MSH 2.2 or 4.1, text or binary."""
    data = read_bytes(path, MAX_FILE_BYTES)
    binary = _BINARY.search(data[:4096]) is not None
    if not binary:
        lines = (line.strip() for line in decode(data).split("\n"))
        data = "".join(f"{line}\n" for line in lines if line).encode()
    sections = _sections(data)
    found = dict(sections)
    modern = _is_version_4(found)

    kept = b"".join(
        b"$%b\n%b$End%b\n" % (name.encode(), body, name.encode())
        for name, body in sections
        if name in ("MeshFormat", "Nodes", "Elements")
        or (name == "ElementData" and b'"skfem:' in body[:40])
    )
    mesh = load(meshio.gmsh.read, kept, "Gmsh")
    raw = raw_mesh(mesh)
    try:
        if not binary:
            _require_all_read(found["Elements"], raw, modern)
        entities = _entities(found, binary) if modern else None
    except (ValueError, IndexError) as error:
        raise InputError(f"the Gmsh file is damaged: {error}") from error

    names = _names(found.get("PhysicalNames", b""))
    tags = mesh.cell_data.get("gmsh:geometrical" if modern else "gmsh:physical")
    for index, block in enumerate(raw.blocks):
        shape, dim = block.shape, block.shape.dim
        block.nodes = block.nodes[:, _TO_VTK.get((shape, block.nodes.shape[1]), slice(None))]
        for tag in np.unique(tags[index]).tolist() if tags else ():
            rows = np.flatnonzero(tags[index] == tag)
            for group in [tag] if entities is None else entities.get((dim, tag), []):
                # A minus sign marks a reversed member, and 0 no group at all.
                name = names.get((dim, abs(group))) or str(abs(group))
                if group and name != NO_REGION:
                    block.names[name] = np.union1d(block.names.get(name, rows), rows)
    return raw


def _sections(data: bytes) -> list[tuple[str, bytes]]:
    """The name and body of each ``$Name ... $EndName``."""
    sections, position = [], 0
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        position = data.find(b"$End" + opening[1], opening.end())
        if position < 0:
            raise InputError(f"the file is truncated: ${name} has no $End{name}")
        sections.append((name, data[opening.end() : position]))
        position += 1
    for name in ("MeshFormat", "Nodes", "Elements"):
        count = sum(each == name for each, _ in sections)
        if count == 0:
            raise InputError(
                f"there is no ${name} section: the file is truncated, was saved before meshing,"
                " or is not a Gmsh mesh"
            )
        if count > 1 and name != "MeshFormat":
            raise InputError(f"there are {count} ${name} sections; save one mesh to a file")
    return sections


def _is_version_4(sections: dict[str, bytes]) -> bool:
    """Tell MSH 4.1 from 2.2, and refuse what is neither."""
    version = b"".join(sections["MeshFormat"].split()[:1]).decode(errors="replace")
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"MSH version {version} cannot be read; save it as version 4.1 or 2.2")
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned; save it from Gmsh without partitions")
    if sections["Elements"].split(maxsplit=1)[:1] in ([], [b"0"]):
        raise InputError("the file has no cells; mesh the geometry before saving it")
    return version == "4.1"


def _require_all_read(elements: bytes, raw: RawMesh, modern: bool) -> None:
    """meshio trusts the counts in a text file, and would skip or misread cells beyond them."""
    sizes = [(len(block.nodes), block.nodes.shape[1]) for block in raw.blocks]
    if modern:
        if len(elements.split()) != 4 + sum(4 + cells * (1 + nodes) for cells, nodes in sizes):
            raise ValueError("$Elements does not hold the number of cells that it declares")
        return
    lines = elements.splitlines()[1:]
    widths = [nodes for cells, nodes in sizes for _ in range(cells)]
    if len(lines) != len(widths):
        raise ValueError(f"$Elements declares {len(widths)} cells but holds {len(lines)}")
    for line, width in zip(lines, widths, strict=True):
        words = line.split()
        if len(words) != 3 + int(words[2]) + width or min(map(int, words[-width:])) < 1:
            raise ValueError(f"element {int(words[0])} does not list {width} valid nodes")


def _names(body: bytes) -> dict[tuple[int, int], str]:
    """The name of each physical group, by dimension and number."""
    names = {}
    for line in decode(body).strip().split("\n")[1:]:
        match = _NAME.fullmatch(line.strip())
        if not match:
            raise InputError(f'in $PhysicalNames, {line!r} is not: dimension number "name"')
        names[int(match[1]), abs(int(match[2]))] = match[3] or match[4]
    return names


def _entities(sections: dict[str, bytes], binary: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each geometrical entity, by dimension and number."""
    if "Entities" not in sections:
        return {}
    take = _numbers(sections["Entities"], binary)
    size = f"u{int(sections['MeshFormat'].split()[2])}"
    groups = {}
    for dim, count in enumerate(take(size, 4)):
        for _ in range(int(count)):
            tag = int(take("i4", 1)[0])
            take("f8", 6 if dim else 3)  # the bounding box
            groups[dim, tag] = [int(each) for each in take("i4", int(take(size, 1)[0]))]
            if dim:
                take("i4", int(take(size, 1)[0]))  # the entities that bound it
    return groups


def _numbers(body: bytes, binary: bool) -> Callable[[str, int], Array]:
    """A function that gives the next so many numbers of a section."""
    stream = io.BytesIO(body if binary else np.array(body.split(), dtype=float).tobytes())

    def take(kind: str, count: int) -> Array:
        dtype = np.dtype(kind if binary else float)
        return np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)

    return take
