"""A coarser level for multigrid, by smoothed aggregation (Vaněk, Mandel and Brezina, 1996)."""

import operator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import at, compiled
from .blocks import ROWS, Blocks, Graph
from .relaxation import Symmetric
from .threads import in_parallel, shares

#: A motion of an aggregate that the ones before it leave less of than this is none of its own.
_DEPENDENT = 1e-7
#: The damping of Jacobi's step, times the greatest eigenvalue; and the iterations that find that.
_DAMPING, _POWERS = 1.4, 6


class Coarser(NamedTuple):
    """The map from its vectors to the finer ones, its matrix and graph, and its rigid motions."""

    prolongation: Blocks
    matrix: Symmetric
    graph: Graph
    motions: Array


def coarser(fine: Symmetric, graph: Graph, motions: Array) -> Coarser:
    """Each node of it moves an aggregate of fine ones rigidly; ``motions`` is ``(rows, b, r)``."""
    size, count = graph.height, motions.shape[2]
    labels, aggregates = _aggregates(graph)
    member = Graph(np.arange(size + 1), labels[fine.order], aggregates)
    members = member.transposed()[0]
    basis, coarse = motions.copy(), np.zeros((aggregates, count, count))
    weights = fine.diagonal.reshape(size, -1)
    in_parallel(
        lambda part: _orthonormalise(members, weights, basis, coarse, *part),
        shares(aggregates, ROWS // 10),
    )

    reach = graph.times(Graph(member.starts, labels, aggregates))
    smooth = Blocks.zeros(
        Graph(member.starts, fine.order.astype(np.uint32), size).times(reach), *basis.shape[1:]
    )
    for flip in (False, True):
        fine.half.product(Blocks(member, basis), smooth, flip)
    fine.greatest = fine.greatest or _greatest_eigenvalue(fine)
    damping = _DAMPING / fine.greatest
    in_parallel(
        lambda part: _jacobi(*smooth, member.columns, basis, fine.inverse, damping, *part),
        shares(size, ROWS),
    )

    # The inner product would be the peak of a run's memory, so it is made in strips.
    halves = in_parallel(
        lambda strip: smooth.rows(*strip).product(
            fine.half.rows(*strip).product(smooth), flip=True
        ),
        shares(size, 5 * ROWS),
    )
    pattern = reduce(operator.add, (half.graph.matrix() for half in halves))
    graph = Graph.of(pattern + pattern.T)
    matrix = Symmetric(graph, count)
    for half in halves:
        matrix.add_with_transpose(half, matrix.rank)
    renumbered = smooth.graph._replace(columns=matrix.rank[smooth.graph.columns])
    return Coarser(Blocks(renumbered, smooth.values), matrix, graph, coarse[matrix.order])


def _greatest_eigenvalue(matrix: Symmetric) -> float:
    """Of D⁻¹A, from below, by Lanczos' method."""
    size = matrix.half.graph.height
    inverse = Blocks(
        Graph(np.arange(size + 1), np.arange(size, dtype=np.uint32), size), matrix.inverse
    )
    r = np.sqrt(np.abs(matrix.diagonal)) * (
        np.random.default_rng(0).random(len(matrix.diagonal)) - 0.5
    )
    before, T = np.zeros(len(r)), np.zeros((_POWERS + 1, _POWERS + 1))
    for k in range(_POWERS):
        inverse.add_times(r, z := np.zeros(len(r)))
        if not (length := max(float(r @ z), 0.0) ** 0.5) > 1e-8 * T[0, 0]:
            break
        z /= length
        r /= length
        image = matrix.times(z)
        T[k, k], T[k, k - 1] = z @ image, length * bool(k)
        image -= T[k, k] * r
        image -= length * before
        r, before = image, r
    return float(np.nanmax([np.linalg.eigvalsh(np.nan_to_num(T))[-1], 1.0]))


@compiled
def _aggregates(graph: Graph) -> tuple[Array, int]:
    """A node with all its neighbours free gathers them. The rest join where most of theirs are."""
    size = len(graph.starts) - 1
    first, count = np.zeros(size, np.uint32), 0
    for node in range(size):
        free = True
        for k in range(at(graph.starts[node]), at(graph.starts[node + 1])):
            if first[graph.columns[k]]:
                free = False
                break
        if free:
            count += 1
            for k in range(at(graph.starts[node]), at(graph.starts[node + 1])):
                first[graph.columns[k]] = count
    labels, votes = np.empty(size, np.uint32), np.zeros(count + 1, np.int64)
    for node in range(size):
        best = first[node]
        if not best:
            near = graph.columns[graph.starts[node] : graph.starts[node + 1]]
            for other in near:
                votes[first[other]] += first[other] > 0
                if votes[first[other]] > votes[best]:
                    best = first[other]
            for other in near:
                votes[first[other]] = 0
        labels[node] = best - 1
    return labels, count


@compiled
def _orthonormalise(
    members: Graph, weights: Array, basis: Array, factors: Array, first: int, last: int
) -> None:
    """Gram and Schmidt's process on each aggregate's motions, in the norm of the diagonal."""
    _, B, count = basis.shape
    for aggregate in range(first, last):
        rows = members.columns[members.starts[aggregate] : members.starts[aggregate + 1]]
        for j in range(count):
            whole = 0.0
            for k in range(j + 1):
                product = 0.0
                for row in rows:
                    for i in range(B):
                        product += weights[row, i] * basis[row, i, j] * basis[row, i, k]
                if k < j:
                    factors[aggregate, k, j], whole = product, whole + product**2
                    keep, take = 1.0, product
                elif product > _DEPENDENT**2 * whole:
                    factors[aggregate, j, j] = np.sqrt(product)
                    keep, take = 1 / np.sqrt(product), 0.0
                else:
                    keep = take = 0.0
                for row in rows:
                    for i in range(B):
                        basis[row, i, j] = keep * basis[row, i, j] - take * basis[row, i, k]


@compiled
def _jacobi(
    graph: Graph,
    values: Array,
    labels: Array,
    basis: Array,
    inverse: Array,
    damping: float,
    first: int,
    last: int,
) -> None:
    """Turn the values A T into T − damping D⁻¹ A T."""
    _, B, count = values.shape
    old = np.empty(B)
    for row in range(first, last):
        for k in range(at(graph.starts[row]), at(graph.starts[row + 1])):
            for j in range(count):
                for i in range(B):
                    old[i] = damping * values[k, i, j]
                for i in range(B):
                    total = basis[at(row), i, j] if graph.columns[k] == labels[row] else 0.0
                    for l in range(B):
                        total -= inverse[at(row), i, l] * old[l]
                    values[k, i, j] = total
