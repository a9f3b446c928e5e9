"""Reading the mesh of an Abaqus input file: nodes, elements, sets, surfaces and instances.

meshio knows few of the solid element types, and neither surfaces nor instances.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...errors import InputError, warn
from ...limits import MAX_CELLS, MAX_FILE_BYTES, require_within
from ..text import decode, read_bytes
from .cells import CELL_TYPES, HEXAHEDRON, LINE, POINT, Block, RawMesh, Shape, exterior

_FAMILIES = {
    r"(?:D?C3D|AC3D)(\d+)[A-Z]*": "tetra pyramid wedge hexahedron tetra10 wedge15 hexahedron20"
    " hexahedron27",
    r"(?:CPEG?|CPS|CG?AX|DC2D|DCAX|AC2D|M3D|R3D|SFM3D|S)(\d)[A-Z]*5?": "triangle quad triangle6"
    " quad8 quad9",
    r"(?:T[23]D|R2D|RAX|DC1D)(\d)[A-Z]*": "line line3",
}
# The node of a C3D27 that stands at each of VTK's places.
HEXAHEDRON27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "import"}
_JOINTS = {"tie", "mpc", "equation"}
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')

Key = tuple[str, int]  # the instance ("" outside any), and a node's or an element's number


@dataclass
class _Card:
    """A keyword line with its data lines."""

    where: str
    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def _fields(line: str) -> list[str]:
    words = _FIELD.findall(line) if '"' in line else line.rstrip(", \t").split(",")
    return [word.strip() for word in words]


def _lines(path: Path, parents: tuple[Path, ...] = ()) -> Iterator[tuple[str, str]]:
    """Where each line is, and its text: comments dropped, included files put in."""
    pending = ""
    lines = decode(read_bytes(path, MAX_FILE_BYTES)).split("\n")
    for number, text in enumerate(lines, 1):
        line = text.strip()
        if not line or line.startswith("**"):
            continue
        where = f"line {number}" + (f" of {path.name}" if parents else "")
        line, pending = pending + line, ""
        if line[0] == "*" and line[-1] == "," and "=" in "".join(lines[number : number + 1]):
            pending = "" if lines[number].lstrip().startswith("*") else line
            if pending:
                continue
        card = _card(where, line) if line[0] == "*" else None
        if card is None or card.keyword != "include":
            yield where, line
        if card and card.keyword in ("include", "node", "element") and "input" in card.options:
            other = (path.parent / card.options["input"].replace("\\", "/")).resolve()
            if other in parents or not other.is_file():
                cause = "includes itself" if other in parents else "is missing"
                raise InputError(f'{where}: the included file "{other}" {cause}')
            yield from _lines(other, (*parents, other))


def _card(where: str, line: str) -> _Card:
    keyword, *options = _fields(line[1:]) or [""]
    pairs = (option.partition("=") for option in options)
    return _Card(
        where,
        "".join(keyword.lower().split()),
        {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs},
    )


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for where, line in _lines(path):
        if line[0] == "*":
            cards.append(_card(where, line))
        elif cards:
            cards[-1].rows.append(_fields(line))
    for name in ("part", "instance", "assembly"):
        keywords = [card.keyword for card in cards]
        if keywords.count(name) != keywords.count(f"end{name}"):
            raise InputError(f"the file is truncated: *{name.title()} has no *End {name.title()}")
    return cards


def _element_type(name: str) -> tuple[Shape, int]:
    """The shape of an element type, and its number of nodes."""
    if name in ("MASS", "ROTARYI"):
        return POINT, 1
    for pattern, kinds in _FAMILIES.items():
        if match := re.fullmatch(pattern, name):
            for kind in kinds.split():
                shape = CELL_TYPES[kind]
                if int(kind.removeprefix(shape.name) or shape.corners) == int(match[1]):
                    return shape, int(match[1])
    raise ValueError(f"elements of type {name} cannot be used; use CPE, CPS, CAX or C3D elements")


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e") or 0)


class _Model:
    """The mesh that a run of cards builds up."""

    def __init__(self, prefixed: bool) -> None:
        self.prefixed = prefixed
        self.points: dict[Key, list[float]] = {}
        self.elements: dict[Key, tuple[int, int]] = {}  # block and row
        self.blocks: list[tuple[Shape, str, list[list[int]]]] = []
        # By kind, then by instance and lower-case name: Abaqus ignores case.
        self.sets: dict[str, dict[tuple[str, str], list]] = defaultdict(dict)
        self.shown: dict[tuple[str, str, str], tuple[str, str]] = {}  # as first spelled

    def add(self, card: _Card, scope: str) -> None:
        try:
            if card.keyword in _GENERATORS and (card.rows or card.keyword != "system"):
                raise ValueError("it cannot be read; export the mesh with every node written out")
            if card.keyword in _JOINTS:
                warn(f"{card.where}: *{card.keyword} is ignored; only shared nodes join cells")
            elif card.keyword == "node":
                self._nodes(card, scope)
            elif card.keyword == "element":
                self._elements(card, scope)
            elif card.keyword in ("nset", "elset"):
                self._set(card, scope)
            elif card.keyword == "surface":
                self._surface(card, scope)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"{card.where}, *{card.keyword}: {error} is missing") from error
        except (ValueError, IndexError) as error:
            raise InputError(f"{card.where}, *{card.keyword}: {error}") from error

    def _extend(self, kind: str, scope: str, card: _Card, name: str, members: list) -> None:
        key = scope.lower(), name.lower()
        self.sets[kind].setdefault(key, []).extend(members)
        if "internal" not in card.options:
            self.shown.setdefault((kind, *key), (scope, name))

    def _members(self, kind: str, scope: str, word: str) -> list[Key]:
        """What a number, a set's name, or either after "instance." stands for."""
        word, scope = word.replace('"', "").lower(), scope.lower()
        instance, _, rest = word.partition(".")
        for owner, name in ((scope, word), (instance, rest)):
            if name.isdigit():
                return [(owner, int(name))]
            if (owner, name) in self.sets[kind]:
                return list(self.sets[kind][owner, name])
        raise ValueError(f'there is no {kind} "{word}"')

    def _nodes(self, card: _Card, scope: str) -> None:
        if card.options.get("system", "R").upper() != "R":
            raise ValueError("only rectangular coordinates can be read")
        keys = [(scope.lower(), int(row[0])) for row in card.rows]
        for key, row in zip(keys, card.rows, strict=True):
            if key in self.points or len(row) < 2:
                raise ValueError(f"node {key[1]} is defined twice or has no coordinates")
            self.points[key] = [*map(_number, row[1:4]), 0.0, 0.0][:3]
        if "nset" in card.options:
            self._extend("nset", scope, card, card.options["nset"], keys)

    def _elements(self, card: _Card, scope: str) -> None:
        shape, count = _element_type(card.options["type"].upper())
        rows: list[list[int]] = []
        for words in card.rows:
            if not rows or len(rows[-1]) > count:
                rows.append([])
            rows[-1].extend(map(int, words))
        keys = [(scope.lower(), row[0]) for row in rows]
        for index, (key, row) in enumerate(zip(keys, rows, strict=True)):
            if len(row) != count + 1:
                raise ValueError(f"element {row[0]} is truncated or does not list {count} nodes")
            if key in self.elements:
                raise ValueError(f"element {row[0]} is defined twice")
            self.elements[key] = len(self.blocks), index
        if rows:
            self.blocks.append((shape, scope.lower(), rows))
        if "elset" in card.options:
            self._extend("elset", scope, card, card.options["elset"], keys)

    def _set(self, card: _Card, scope: str) -> None:
        kind, owner = card.keyword, card.options.get("instance", scope).lower()
        members: list[Key] = []
        if kind == "nset" and "elset" in card.options:
            for key in self._members("elset", owner, card.options["elset"]):
                block, index = self.elements[key]
                members += [(key[0], node) for node in self.blocks[block][2][index][1:]]
        for row in card.rows:
            if "generate" in card.options:
                first, last, step = [*map(int, row), 1][:3]
                numbers = range(first, last + 1, step)
                require_within(f"{card.where}: members of a set", len(numbers), 27 * MAX_CELLS)
                known = self.points if kind == "nset" else self.elements
                members += [(owner, each) for each in numbers if (owner, each) in known]
            else:
                members += [key for word in row if word for key in self._members(kind, owner, word)]
        self._extend(kind, scope, card, card.options[kind], members)

    def _surface(self, card: _Card, scope: str) -> None:
        kind, name = card.options.get("type", "element").lower(), card.options["name"]
        if card.options.keys() & {"combine", "crop"} or kind not in ("node", "element"):
            warn(f'{card.where}: surface "{name}" is not a list of faces or nodes, and is ignored')
        elif kind == "node":
            nodes = [key for row in card.rows for key in self._members("nset", scope, row[0])]
            self._extend("node surface", scope, card, name, nodes)
        else:
            faces = [
                (key, "".join(row[1:2]).upper())
                for row in card.rows
                for key in self._members("elset", scope, row[0])
            ]
            self._extend("surface", scope, card, name, faces)

    def move(self, card: _Card, scope: str) -> None:
        """Shift an instance, and then turn it, as its data lines say."""
        keys = [key for key in self.points if key[0] == scope.lower()]
        x = np.reshape([self.points[key] for key in keys], (-1, 3))
        try:
            rows = [np.array([_number(word) for word in row]) for row in card.rows]
            if rows:
                x[:, : len(rows[0])] += rows[0]
            for row in rows[1:]:
                start, axis = row[:3], row[3:6] - row[:3]
                if not axis.any():
                    raise ValueError("the axis has no length")
                turn = Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True)
                x = start + turn.apply(x - start)
        except (ValueError, IndexError) as error:
            raise InputError(f"{card.where}: the instance's position is wrong: {error}") from error
        self.points.update(zip(keys, x.tolist(), strict=True))

    def raw_mesh(self) -> RawMesh:
        index = {key: row for row, key in enumerate(self.points)}
        raw = RawMesh(np.reshape(list(self.points.values()), (-1, 3)), [])
        for shape, scope, rows in self.blocks:
            try:
                nodes = np.array([[index[scope, node] for node in row[1:]] for row in rows])
            except KeyError as error:
                missing = error.args[0][1]
                raise InputError(f"an element uses node {missing}, which is not defined") from None
            order = {(LINE, 3): [0, 2, 1], (HEXAHEDRON, 27): HEXAHEDRON27}
            raw.blocks.append(
                Block(shape, nodes[:, order.get((shape, nodes.shape[1]), slice(None))])
            )
        # A part and the assembly often each have a "Set-1", and they are different sets.
        taken = {key for _, scope, key in self.shown if not scope}
        for (kind, scope, key), (instance, name) in self.shown.items():
            if scope and (self.prefixed or key in taken):
                name = f"{instance}.{name}"
            try:
                self._name(raw, index, kind, name, self.sets[kind][scope, key])
            except KeyError as error:
                raise InputError(
                    f'{kind} "{name}" lists number {error.args[0][1]}, which is not defined'
                ) from None
        return raw

    def _name(
        self, raw: RawMesh, index: dict[Key, int], kind: str, name: str, members: list
    ) -> None:
        if kind in ("nset", "node surface"):
            nodes = np.array([index[key] for key in members], dtype=int)
            if kind == "node surface" or name not in raw.node_sets:
                raw.node_sets[name] = nodes
            return
        picked: dict[tuple[int, str], list[int]] = defaultdict(list)
        for key, face in members if kind == "surface" else ((key, "") for key in members):
            number, row = self.elements[key]
            picked[number, face].append(row)
        dim = max((block.shape.dim for block in raw.blocks), default=0)
        for (number, face), rows in picked.items():
            block = raw.blocks[number]
            if kind == "elset" or block.shape.dim < dim:
                block.names[name] = np.union1d(block.names.get(name, rows), rows)
            else:
                raw.sides.setdefault(name, []).append(_faces(raw, block, rows, face, name))


def _faces(raw: RawMesh, block: Block, rows: list[int], face: str, name: str) -> Array:
    """The corners of one face of some elements; of all their free faces if none is given."""
    sides = Block(block.shape, block.nodes[rows]).sides()
    if not face:
        solid = [each for each in raw.blocks if each.shape.dim == block.shape.dim]
        free = next(f for f, each in zip(exterior(solid), solid, strict=True) if each is block)
        return sides[free[rows]]
    if not re.fullmatch(f"[SE][1-{sides.shape[1]}]", face):
        raise InputError(f'surface "{name}": a {block.shape.name} has no face {face}')
    return sides[:, int(face[1]) - 1]


def read_abaqus(path: Path) -> RawMesh:
    """Read a flat input file, or one with parts and an assembly."""
    cards = _cards(path)
    parts: dict[str, list[_Card]] = {}
    outside: list[_Card] = []
    current = outside
    for card in cards:
        if card.keyword == "part":
            current = parts.setdefault(card.options.get("name", "").lower(), [])
        elif card.keyword == "endpart":
            current = outside
        else:
            current.append(card)
    if not any(card.keyword == "instance" for card in outside):
        # Parts that no assembly places stay where they were drawn.
        for card in reversed([card for card in cards if card.keyword == "part"]):
            name = card.options.get("name", "")
            opening = _Card(card.where, "instance", {"name": name, "part": name})
            outside[:0] = [opening, _Card(card.where, "endinstance", {})]

    model = _Model(prefixed=sum(card.keyword == "instance" for card in outside) > 1)
    scope, opening = "", _Card("", "instance", {})
    for card in outside:
        if card.keyword == "instance":
            scope, opening = card.options.get("name", ""), card
            part = card.options.get("part", "")
            if part.lower() not in parts:
                raise InputError(f'{card.where}: there is no part "{part}"')
            for each in parts[part.lower()]:
                model.add(each, scope)
        elif card.keyword == "endinstance":
            model.move(opening, scope)
            scope = ""
        else:
            model.add(card, scope)
    return model.raw_mesh()
