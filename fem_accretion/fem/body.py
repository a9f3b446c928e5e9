"""The body at one moment: its live cells, their frozen metric, and where its nodes are."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..materials.response import Law
from ..mesh.input_mesh import EXPOSED, SURFACE
from ..mesh.shapes import Shape
from .kinematics import Kinematics
from .ledger import Ledger

T = TypeVar("T")
_STAMPS = itertools.count()
NO_FACETS = np.zeros((3, 0), dtype=np.int64)

#: Columns with one value for each cell; the others have one for each quadrature point.
PER_CELL = ("nodes", "sign", "source", "layer", "stamp")
#: Among the columns of new cells, their history. It goes to the block, and not to its ledger.
HISTORY = "first history"
#: What `Body.derived` holds that rests on the frozen columns.
_FROZEN_KEYS = ("batches", "surfaces")
#: Under this key it holds the batches from before those columns were written again.
BEFORE_FREEZING = "batches before freezing"


class Level(NamedTuple):
    """Names a level set. The faces of an ablating boundary that meet in ridges have several."""

    boundary: str
    number: int


class Anchor(NamedTuple):
    """Names a support that has homes of its own: by its arguments, and by its object if known."""

    key: str
    serial: str | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of one shape and one law.

    The ledger's columns are "nodes" (ids), "sign" (of det Q), "source" (the cell of the mesh, or
    −1), "layer", "stamp" (new with each writing), and at the quadrature points "A" (Q⁻¹), "born",
    "birthplace", "fibres" and the material's properties. Cells that were born under stress also
    have "birth-metric", the inverse of FeᵀFe then.
    """

    shape: Shape
    law: Law
    ledger: Ledger
    count: int
    #: The live rows, ascending, and their pressure unknowns ``(functions, live)``.
    rows: Array
    pressure: Array
    #: What their points remember from before `Body.history_time`, ``(rows, q, live)``.
    history: Array

    def column(self, name: str, cells: Array | None = None) -> Array:
        """A column's values for some live cells, or for all."""
        return self.ledger[name].take(self.rows if cells is None else self.rows[cells], axis=-1)

    def takes(self, shape: Shape, law: Law, columns: Mapping[str, Array]) -> bool:
        """Whether such cells belong in it."""
        alike = self.shape is shape and self.law == law
        return alike and self.ledger.columns.keys() ^ columns.keys() <= {"stamp", HISTORY}

    def at(self, pressure: Array) -> "Block":
        """The same cells with other pressures."""
        return Block(
            self.shape, self.law, self.ledger, self.count, self.rows, pressure, self.history
        )

    def find(self, rows: Array) -> tuple[Array, Array]:
        """Where rows stand among the live cells, and whether they are live."""
        cells = self.rows.searchsorted(rows)
        if not len(self.rows):
            return cells, np.zeros(cells.shape, dtype=bool)
        return cells, self.rows.take(cells, mode="clip") == rows


@dataclass(frozen=True, eq=False)
class Body:
    """An immutable body. Its methods return changed copies.

    A node has an id, which it keeps for life, and an index among the live nodes. Positions are
    held relative to ``origin``, so that a mesh in map coordinates loses no digits.
    """

    kinematics: Kinematics
    origin: Array
    #: By node id: "label", the material coordinates, and "home", where supports hold it:
    #: ``(1 + anchors, dim, ids)``.
    nodes: Ledger
    node_count: int
    #: The live nodes' ids, ascending, and their positions ``(dim, n)``.
    ids: Array
    x: Array
    #: Their rates ``(orders, dim, n)``: the velocity, and with inertia two accelerations.
    rates: Array
    stretch: float = 1.0
    stretch_rate: float = 0.0
    #: The end of the step that its materials are taking, and the start.
    time: float = 0.0
    history_time: float = 0.0
    #: That of each live node, if the problem has heat.
    temperature: Array | None = None
    blocks: tuple[Block, ...] = ()
    #: For each name, its facets as columns of (block, row, face).
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    #: For each name of points, their nodes' ids, born or not.
    points: Mapping[str, Array] = field(default_factory=dict)
    #: Whether a boundary "surface" is the built-in one, and not the mesh's.
    built_in_surface: bool = False
    anchors: tuple[Anchor, ...] = ()
    #: The cells of the mesh whose material came from an Activation, and not from the Problem.
    recast: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    #: For each level set, the depth of each node below its front; infinite far away.
    levels: Mapping[Level, Array] = field(default_factory=dict)
    #: For (level set, other name): at each node with a depth, a number that is positive where the
    #: front that passes the node bears that name too.
    extents: Mapping[tuple[Level, str], Array] = field(default_factory=dict)
    #: The cells that are gone: "label", "born", "died" and "source".
    removed_cells: Ledger = field(default_factory=Ledger)
    removed_count: int = 0
    layers: int = 0
    initial_mass: float = 0.0
    accreted_mass: float = 0.0
    #: `InputMesh.fingerprint` of the mesh that the body began on.
    fingerprint: str = ""
    #: With inertia: whether the accelerations are out of date, after a sudden change.
    needs_initial_acceleration: bool = False
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that follows from the cells and not from their motion, made once."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]  # type: ignore[no-any-return]

    def moved(self, **motion: Any) -> "Body":
        """The same cells with other positions, rates, pressures or tallies."""
        body = object.__new__(Body)
        body.__dict__.update(self.__dict__, **motion)
        return body

    def extrapolated(self, dt: float) -> "Body":
        """Where its rates would take it in this time."""
        return self.moved(
            x=self.x + dt * self.rates[0], stretch=self.stretch + dt * self.stretch_rate
        )

    def changed(self, **changes: Any) -> "Body":
        """A body with other cells or nodes, from which nothing is derived yet."""
        return self.moved(_cache={}, **changes)

    def without_cache(self) -> "Body":
        """The same body without what was derived from it, which takes far more memory."""
        return self.moved(_cache={})

    def refrozen(self, **changes: Any) -> "Body":
        """The same cells, after the frozen columns of some were written again."""
        kept = {key: value for key, value in self._cache.items() if key not in _FROZEN_KEYS}
        kept[BEFORE_FREEZING] = self._cache.get("batches", self._cache.get(BEFORE_FREEZING, []))
        return self.moved(_cache=kept, **changes)

    def with_homes(self, homes: Array) -> "Body":
        """The same body on a ledger with other homes, so that earlier states keep theirs."""
        return self.moved(nodes=Ledger({"label": self.nodes["label"], "home": homes}))

    @property
    def names(self) -> list[str]:
        """The boundaries that are not built in."""
        built_in = (EXPOSED, SURFACE if self.built_in_surface else EXPOSED)
        return [name for name in self.boundaries if name not in built_in]

    @property
    def extent(self) -> float:
        """The longest side of its bounding box."""
        return float((self.x.max(axis=1) - self.x.min(axis=1)).max()) if len(self.ids) else 0.0

    @property
    def cell_count(self) -> int:
        """The number of live cells."""
        return sum(len(block.rows) for block in self.blocks)

    def cell_nodes(self, block: int) -> Array:
        """The node indices ``(k, live)`` of a block's cells."""

        def make() -> Array:
            ids = self.blocks[block].column("nodes")
            if len(self.ids) and self.ids[-1] - self.ids[0] == len(self.ids) - 1:
                return ids - self.ids[0]
            return np.searchsorted(self.ids, ids)

        return self.derived(("nodes", block), make)

    def node_column(self, name: str, nodes: Array | None = None) -> Array:
        """The "label" or "home" of some live nodes, or of all."""
        return self.nodes[name].take(self.ids if nodes is None else self.ids[nodes], axis=-1)

    def unknowns(self, x: Array, stretch: float | None = None) -> Array:
        """Cells' unknowns, from their nodes' positions ``(dim, k, n)``."""
        flat = x.reshape(-1, x.shape[-1])
        if not self.kinematics.axial:
            return flat
        axial = np.full((1, flat.shape[1]), self.stretch if stretch is None else stretch)
        return np.concatenate([flat, axial])

    def cell_unknowns(self, block: int, cells: Array) -> Array:
        """`unknowns` of some live cells, as they stand."""
        return self.unknowns(self.x[:, self.cell_nodes(block)[:, cells]])

    def absolute(self, x: Array) -> Array:
        """Positions ``(dim, ...)`` in the user's coordinates."""
        return (x.T + self.origin).T

    def nodal_fields(self, change: Callable[[Array, float], Array]) -> dict[str, Any]:
        """`levels`, `extents` and `temperature`, each changed by a function of it and a filler."""
        return {
            "temperature": None if self.temperature is None else change(self.temperature, 0.0),
            "levels": {name: change(level, np.inf) for name, level in self.levels.items()},
            "extents": {names: change(extent, 0.0) for names, extent in self.extents.items()},
        }

    def levels_of(self, boundary: str) -> list[Level]:
        """The level sets of an ablating boundary."""
        return [level for level in self.levels if level.boundary == boundary]

    def without_level(self, level: Level) -> "Body":
        """The same cells, no longer cut by a level set."""
        return self.changed(
            levels={other: depth for other, depth in self.levels.items() if other != level},
            extents={key: extent for key, extent in self.extents.items() if key[0] != level},
        )

    def with_nodes(
        self, x: Array, rates: Array, label: Array, home: Array, heated: Callable[[Array], Array]
    ) -> "Body":
        """Add new nodes; they take the last indices. ``heated`` gives their temperatures."""
        fields = self.nodal_fields(lambda values, far: np.append(values, np.full(x.shape[1], far)))
        if self.temperature is not None:
            fields["temperature"] = np.append(self.temperature, heated(self.temperature))
        count = self.nodes.write(self.node_count, {"label": label, "home": home})
        return self.changed(
            node_count=count,
            ids=np.concatenate([self.ids, np.arange(self.node_count, count)]),
            x=np.concatenate([self.x, x], axis=-1),
            rates=np.concatenate([self.rates, rates], axis=-1),
            **fields,
        )

    def with_cells(
        self, shape: Shape, law: Law, columns: Mapping[str, Array], pressure: Array | float = 0.0
    ) -> tuple["Body", int, Array]:
        """Add cells. Returns the body, the cells' block and their rows."""
        blocks = list(self.blocks)
        same = [k for k, block in enumerate(blocks) if block.takes(shape, law, columns)]
        if not same:
            functions = len(shape.pressure_basis(shape.points[:, :1]))
            none = np.zeros(0, int), np.zeros((functions, 0)), columns[HISTORY][..., :0]
            blocks.append(Block(shape, law, Ledger(), 0, *none))
        index = same[0] if same else len(blocks) - 1
        block = blocks[index]
        rows = np.arange(block.count, write_cells(block, block.count, columns))
        added = np.zeros((len(block.pressure), len(rows))) + pressure
        blocks[index] = Block(
            shape,
            block.law,
            block.ledger,
            block.count + len(rows),
            np.concatenate([block.rows, rows]),
            np.concatenate([block.pressure, added], axis=1),
            np.concatenate([block.history, columns[HISTORY]], axis=-1),
        )
        return self.changed(blocks=tuple(blocks)), index, rows

    def keeping(self, kept: list[Array]) -> "Body":
        """Keep the marked live cells of each block, with their nodes and facets."""
        used = np.zeros(len(self.ids), dtype=bool)
        blocks = []
        for index, (block, keep) in enumerate(zip(self.blocks, kept, strict=True)):
            used[self.cell_nodes(index)[:, keep]] = True
            own = block.rows[keep], block.pressure[:, keep], block.history[..., keep]
            blocks.append(Block(block.shape, block.law, block.ledger, block.count, *own))
        boundaries = {}
        for name, facets in self.boundaries.items():
            live = np.zeros(facets.shape[1], dtype=bool)
            for index, block in enumerate(blocks):
                live |= (facets[0] == index) & block.find(facets[1])[1]
            boundaries[name] = facets if live.all() else facets[:, live]
        return self.changed(
            ids=self.ids[used],
            x=self.x[:, used],
            rates=self.rates[..., used],
            blocks=tuple(blocks),
            boundaries=boundaries,
            **self.nodal_fields(lambda values, _: values[used]),
        )

    def record_removed(self, label: Array, born: Array, died: float, source: Array) -> "Body":
        """Record material that has left."""
        columns = {"label": label, "born": born, "died": np.full(len(born), died), "source": source}
        return self.moved(removed_count=self.removed_cells.write(self.removed_count, columns))

    def with_record(self, leaving: list[Array], time: float) -> "Body":
        """Record that the marked live cells of each block have left, wholly or in part."""
        body = self
        for index, (block, marked) in enumerate(zip(self.blocks, leaving, strict=True)):
            if marked.any():
                cells, shape = np.flatnonzero(marked), block.shape
                labels = self.node_column("label", self.cell_nodes(index)[:, cells])
                centre = np.einsum("ikn,k->in", labels, shape.basis(shape.centre))
                born = shape.weights @ block.column("born", cells) / shape.weights.sum()
                body = body.record_removed(centre, born, time, block.column("source", cells))
        return body

    def without(self, gone: list[Array], time: float) -> "Body":
        """Remove the marked live cells of each block, and record them."""
        body = self.with_record(gone, time)
        return self if body is self else body.keeping([~marked for marked in gone])

    def forked(self) -> "Body":
        """The same body on ledgers of its own, which hold its live cells only."""
        boundaries = {name: facets.copy() for name, facets in self.boundaries.items()}
        blocks = []
        for index, block in enumerate(self.blocks):
            for facets in boundaries.values():
                own = facets[0] == index
                facets[1, own] = block.find(facets[1, own])[0]
            ledger, count = Ledger(block.ledger.take(block.rows)), len(block.rows)
            # Stamps from a file or from another process could clash with ours.
            ledger.columns["stamp"] = np.full(count, next(_STAMPS))
            blocks.append(replace(block, ledger=ledger, count=count, rows=np.arange(count)))
        return replace(
            self,
            nodes=Ledger(self.nodes.take(np.arange(self.node_count))),
            removed_cells=Ledger(self.removed_cells.take(np.arange(self.removed_count))),
            blocks=tuple(blocks),
            boundaries=boundaries,
        )


def write_cells(block: Block, start: int, columns: Mapping[str, Array]) -> int:
    """Write cells into a block's ledger, under a new stamp."""
    stamp = np.full(columns["sign"].shape, next(_STAMPS))
    frozen = {name: column for name, column in columns.items() if name != HISTORY}
    return block.ledger.write(start, frozen | {"stamp": stamp})


def facet_columns(block: int, rows: Array, face: int | Array) -> Array:
    """Facets in the form of `Body.boundaries`."""
    facets = np.empty((3, len(rows)), dtype=np.int64)
    facets[0], facets[1], facets[2] = block, rows, face
    return facets


def facet_codes(facets: Array) -> Array:
    """One number for each facet."""
    return (facets[0] << 48) + (facets[1] << 3) + facets[2]
