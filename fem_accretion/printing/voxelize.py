"""The exact share of each voxel that a closed surface encloses.

By Gauss's theorem, a piece of the surface adds the prism between it and the floor of its own voxel,
and the whole height over its shadow to each voxel below. Nothing is sampled, so no wall is missed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..mesh.clipping import clip
from ..mesh.fill import VoxelMesh
from .surface import areas, closed, read_surface, volumes
from .voxels import NEGLIGIBLE, Voxels, cell_size, keys_of, require_few, summed

#: So many pieces are cut at once.
_PIECES = 200_000
#: The share of the volume that may go unremarked, in cells too empty to keep.
_LOST = 1e-3


def voxelize(source: Any, size: Any) -> VoxelMesh:
    """A part as hexahedra, on a grid that begins at its lowest corner.

    Each cell that the part reaches has its share in ``mesh.fill``, and weighs, carries and conducts
    in proportion. The boundary "base" lies under the lowest cells. Bodies that overlap are united,
    flipped faces are turned, and small holes are closed.

    Parameters
    ----------
    source
        An STL or OBJ file, or a ``trimesh`` object.
    size
        The side of a cell, or one for each axis, in the part's units.
    """
    size = cell_size(size)
    return voxels_of(closed(*read_surface(source)), size).mesh()


def voxels_of(corners: Array, size: Array) -> Voxels:
    """Of the closed triangles ``(3, corners, m)``."""
    origin, extent = corners.min(axis=(1, 2)), np.ptp(corners, axis=(1, 2))
    corners = corners - origin[:, None, None]
    volume, shadows = volumes(corners).sum(), np.abs(areas(corners)).sum(axis=1)
    if not volume > 1e-9 * shadows.sum() * extent.max():
        raise InputError("the surface encloses no volume")
    with np.errstate(all="ignore"):
        require_few((volume + shadows @ size / 2) / size.prod(), extent, size)
    parts = [_sums(each) for each in _cut(corners / size[:, None, None])]
    keys, (own, shadow) = summed(
        *(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    )
    # The shadows of each column sum to zero, so what lies above is minus what lies below.
    above = -shadow.cumsum()
    gaps = np.append(np.diff(keys) - 1, 0) * (np.abs(above) > NEGLIGIBLE)
    between = np.arange(gaps.sum()) + (keys + 1 - gaps.cumsum() + gaps).repeat(gaps)
    keys, fill = np.append(keys, between), np.abs(np.append(own + above, above.repeat(gaps)))
    order = keys.argsort()
    found = Voxels(origin, size, keys[order], np.where(fill > 1 - NEGLIGIBLE, 1.0, fill)[order])
    # In a voxel that is larger than the part, a small share is no rounding.
    kept = found.fill > NEGLIGIBLE * found.fill.max()
    if (lost := found.fill[~kept].sum() / found.fill.sum()) > _LOST:
        warn(f"{lost:.1%} of the part is left out, in walls far thinner than a voxel")
    return found.only(kept)


def _cut(triangles: Array, axis: int = 0) -> Iterator[Array]:
    """In pieces that each lie in one cell of the unit grid."""
    triangles = triangles[..., areas(triangles)[2] != 0]
    if axis == 3:
        yield triangles
        return
    first = np.floor(triangles[axis].min(axis=0))
    counts = np.maximum(np.ceil(triangles[axis].max(axis=0)) - first, 1).astype(int)
    ends = counts.cumsum()
    for start in range(0, int(counts.sum()), _PIECES):
        numbers = np.arange(start, min(start + _PIECES, ends[-1]))
        own = ends.searchsorted(numbers, "right")
        floor, some = first[own] + numbers - (ends - counts)[own], triangles[..., own]
        # The normal rides along, since clipping does not keep the order of the corners.
        facing = np.broadcast_to(np.sign(areas(some)[2]), some.shape[1:])
        some = np.concatenate([some, [facing, some[axis] - floor, floor + 1 - some[axis]]])
        some = clip(clip(some, 4)[0], 5)[0]
        upset = areas(some[:3])[2] * some[3, 0] < 0
        yield from _cut(np.where(upset, some[:3, ::-1], some[:3]), axis + 1)


def _sums(pieces: Array) -> tuple[Array, Array]:
    """For each cell, the volume under its pieces and their shadow."""
    middles, shadows = pieces.mean(axis=1), areas(pieces)[2]
    index = np.floor(middles).clip(0)
    return summed(keys_of(index), np.array([shadows * (middles[2] - index[2]), shadows]))
