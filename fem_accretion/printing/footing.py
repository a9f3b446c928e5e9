"""What voxels stand on: their pieces, their overhangs, and supports under those."""

import itertools
from dataclasses import replace

import numpy as np

from ..arrays import Array, bottlenecks, clusters
from .voxels import Voxels, index_of, keys_of

_UP = np.array([[0], [0], [1]])


def _joints(voxels: Voxels) -> Array:
    """The pairs of cells that share a face."""
    pairs = []
    for step in np.eye(3, dtype=int)[:, :, None]:
        own = np.flatnonzero(voxels.has(voxels.index + step))
        pairs.append([own, voxels.keys.searchsorted(keys_of(voxels.index[:, own] + step))])
    return np.hstack(pairs)


def pieces(voxels: Voxels) -> Array:
    """For each cell, a label of those that it is joined to by faces."""
    return clusters(len(voxels.keys), [_joints(voxels)])


def standing(voxels: Voxels, times: Array) -> Array:
    """The times, put off until each cell has a chain of faces to the base; infinite if never."""
    levels = voxels.index[2]
    return bottlenecks(_joints(voxels), times, np.flatnonzero(levels == levels.min()))


def overhangs(voxels: Voxels) -> Array:
    """Whether each cell lacks one below it, straight or at 45°, and is not on the base."""
    held = voxels.index[2] == voxels.index[2].min()
    for i, j in itertools.product((-1, 0, 1), repeat=2):
        held |= voxels.has(voxels.index + np.array([[i], [j], [-1]]))
    return ~held


def with_supports(voxels: Voxels, fill: float) -> tuple[Voxels, Array]:
    """Columns from the overhangs down to the part or the base, and a mark on their cells."""
    tops, floor, found = voxels.index[:, overhangs(voxels)], voxels.index[2].min(), [voxels.keys]
    while tops.size:
        tops = tops - _UP
        tops = tops[:, (tops[2] >= floor) & ~voxels.has(tops)]
        found.append(keys_of(tops))
    keys = np.unique(np.concatenate(found))
    added, shares = ~voxels.has(index_of(keys)), np.full(len(keys), fill)
    shares[~added] = voxels.fill
    return replace(voxels, keys=keys, fill=shares), added
