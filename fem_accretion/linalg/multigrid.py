"""Conjugate gradients with algebraic multigrid, for bodies too bulky to factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..arrays import Array
from .aggregation import coarser
from .blocks import Blocks
from .cells import SHARED, CellMatrices, Stalled, runs
from .incidence import Incidence
from .relaxation import Symmetric
from .threads import in_parallel, one_thread

_MOST_ITERATIONS = 300
# Compressible bodies gain a digit in a few iterations; penalty matrices gain none in this many.
_PATIENCE = 50
#: A level of so few unknowns is factored.
_COARSEST = 600
#: The accuracy of the response to the shared unknown.
_BORDER = 1e-9


class Assembled(NamedTuple):
    """Half the sum of some cells' matrices, the lasting id of each row's node, and the cells."""

    half: Blocks
    nodes: Array
    versions: Array


class Multigrid:
    """The hierarchy of one matrix.

    Aggregation needs whole nodes, so the held directions of a node are filled in with the
    identity. The shared unknown, which would join all nodes in one aggregate, is a border.

    If the body has only gained cells since an ``earlier`` sum, only their matrices are asked for.
    That is a list of one or none, and is emptied to free its memory.
    """

    def __init__(self, cells: Incidence, modes: Array, earlier: list[Assembled]) -> None:
        #: The iterations so far.
        self.cycles = 0
        self._bordered = bordered = int(cells.unknowns[0] == SHARED)
        axes = (cells.unknowns[bordered:] - 1) & 3
        if not len(axes):
            raise Stalled
        graph = cells.around.times(cells.nodes)
        self._matrix = matrix = Symmetric(graph, int(axes.max()) + 1)
        self._places = matrix.rank[cells.node[bordered:]].astype(np.int64) * matrix.block + axes
        nodes = np.empty(graph.height, np.int64)
        nodes[self._places // matrix.block] = (cells.unknowns[bordered:] - 1) >> 2
        self.assembled = Assembled(matrix.half, nodes, cells.versions)
        self._assemble(cells, self._lacking(earlier.pop() if earlier else None))

        modes = modes[bordered:, modes[bordered:].any(axis=0)]
        motions = np.zeros((len(matrix.diagonal), max(modes.shape[1], 1)))
        motions[self._places] = modes if modes.size else 1.0
        motions = motions.reshape(graph.height, matrix.block, -1)
        self._levels: list[tuple[Symmetric, Blocks]] = []
        self._coarsest: Array | None = None
        # Pieces that have each become one node need no coarser level: a sweep solves for them.
        while len(matrix.diagonal) > _COARSEST and len(graph.columns) > graph.height:
            prolongation, below, graph, motions = coarser(matrix, graph, motions)
            self._levels.append((matrix, prolongation))
            if not (matrix := below).finish():
                raise Stalled
        self._last = matrix
        if len(matrix.diagonal) <= _COARSEST:
            self._coarsest, failed = dpotrf(matrix.dense(), clean=0)
            if failed:
                raise Stalled
        if bordered:
            self._solve_border(cells.groups, len(cells.unknowns))

    def _lacking(self, earlier: Assembled | None) -> Array:
        """Start from an earlier sum if that is a part of this one. Marks the other cells."""
        half, nodes, versions = self.assembled
        new = np.ones(len(versions), bool)
        if earlier is not None and earlier.half.values.shape[1:] == half.values.shape[1:]:
            order = versions.argsort()
            found = order.take(versions[order].searchsorted(earlier.versions), mode="clip")
            if np.array_equal(versions[found], earlier.versions):
                rank = self._matrix.rank
                self._matrix.add_with_transpose(
                    earlier.half, rank[nodes[rank].searchsorted(earlier.nodes)]
                )
                new[found] = False
        return new

    def _assemble(self, cells: Incidence, wanted: Array) -> None:
        """Threads fetch a run of cells each, and then each adds all of them to its own rows."""
        matrix, parts = self._matrix, one_thread.taken
        slots = np.append(np.full(self._bordered, -1), self._places)
        waiting = [
            (group, own)
            for group, first in zip(cells.groups, cells.firsts, strict=False)
            for run in runs(group.dofs)
            if len(own := run[wanted[first + run]])
        ]
        for start in range(0, len(waiting), 2 * parts):
            fetched = in_parallel(
                lambda run: (
                    run[0].dofs[run[1]].astype(np.int32, copy=False),
                    np.ascontiguousarray(run[0].matrices(run[1]), dtype=float),
                ),
                waiting[start : start + 2 * parts],
            )
            in_parallel(
                lambda part, some=fetched: [matrix.add_cells(slots, *f, part, parts) for f in some],  # type: ignore[misc]
                range(parts),
            )
        if not (matrix.finish() and (matrix.diagonal[self._places] > 0).all()):
            raise Stalled

    def _solve_border(self, groups: Sequence[CellMatrices], size: int) -> None:
        column = np.zeros(size + 1)
        for group in groups:
            for cells in runs(group.dofs):
                dofs = group.dofs[cells]
                np.add.at(column, dofs, (group.matrices(cells) @ (dofs == 0)[:, :, None])[:, :, 0])
        self._response = self._iterate(column[1:-1], _BORDER)
        self._pivot = column[0] - column[1:-1] @ self._response
        if not self._pivot > 0:
            raise Stalled

    def _cycle(self, b: Array, depth: int = 0) -> Array:
        """One symmetric W-cycle."""
        if depth == len(self._levels):
            if self._coarsest is None:
                return self._last.forward(b)[0]
            return dpotrs(self._coarsest, b)[0]
        matrix, prolongation = self._levels[depth]
        x, residual = matrix.forward(b)
        coarse = prolongation.transpose_times(residual)
        change = self._cycle(coarse, depth + 1)
        if depth + 1 < len(self._levels):
            change += self._cycle(coarse - self._levels[depth + 1][0].times(change), depth + 1)
        prolongation.add_times(change, x)
        matrix.backward(b, x)
        return x

    def solve(self, b: Array, accuracy: float) -> Array:
        """A solution with about this relative error in the energy's norm. May raise `Stalled`."""
        if not self._bordered:
            return self._iterate(b, accuracy)
        shared = (b[0] - self._response @ b[1:]) / self._pivot
        return np.append(shared, self._iterate(b[1:], accuracy) - shared * self._response)

    def _iterate(self, b: Array, accuracy: float) -> Array:
        r, x = np.zeros((2, len(self._matrix.diagonal)))
        r[self._places] = b
        direction, energy, products = np.zeros(len(r)), 0.0, [np.inf]
        while True:
            self.cycles += 1
            z = self._cycle(r)
            if (product := float(r @ z)) == 0:
                break
            direction *= product / products[-1]
            direction += z
            image = self._matrix.times(direction)
            curvature = float(direction @ image)
            if not (curvature > 0 and product > 0):
                raise Stalled
            length = product / curvature
            x += np.multiply(length, direction, out=z)
            image *= length
            r -= image
            products.append(product)
            energy += (gain := length * product)
            if gain <= accuracy**2 * energy:
                break
            past = products[1:]
            stuck = len(past) > _PATIENCE and min(past) > 0.01 * max(past[-_PATIENCE:])
            if stuck or len(past) > _MOST_ITERATIONS:
                raise Stalled
        return x[self._places]
