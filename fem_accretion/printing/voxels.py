"""Cells of a regular grid with their shares of filling, and the mesh of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from ..errors import InputError
from ..limits import MAX_CELLS
from ..mesh.fill import VoxelMesh

#: A share this near to zero or to one is rounding: an STL file has seven digits.
NEGLIGIBLE = 1e-4
#: A grid has at most so many cells along an axis, so that one integer names a cell.
_SIDE = 2**20


def cell_size(size: Any) -> Array:
    """Three lengths, from one or three."""
    try:
        sizes = np.broadcast_to(np.asarray(size, float), 3)
    except (TypeError, ValueError):
        sizes = np.zeros(3)
    if isinstance(size, bool | str) or not ((sizes > 0) & (sizes < np.inf)).all():
        raise InputError(f"the size of a voxel must be a length above 0, or three, not {size!r}")
    return sizes


def require_few(cells: float, extent: Array, size: Array) -> None:
    """Refuse a size at which a part of some extent would have too many cells."""
    excess = max((cells / MAX_CELLS) ** (1 / 3), (extent / size).max() / (_SIDE - 4))
    if not excess <= 1:
        raise InputError(
            f"voxels of {' × '.join(f'{each:g}' for each in size)} in a part of "
            f"{' × '.join(f'{each:.4g}' for each in extent)} would be about {cells:.2g} cells, and "
            f"the limit is {MAX_CELLS:,}; make them over {excess:.3g} times as large, and check "
            "the units"
        )


def keys_of(index: Array) -> Array:
    """One rising number for each index ``(3, n)``; z runs fastest. An index may be −1."""
    i, j, k = index.astype(np.int64) + 1
    return (i * _SIDE + j) * _SIDE + k


def index_of(keys: Array) -> Array:
    """The inverse of `keys_of`."""
    return np.array([keys // _SIDE**2, keys // _SIDE % _SIDE, keys % _SIDE]) - 1


def summed(keys: Array, values: Array) -> tuple[Array, Array]:
    """The distinct keys, and for each the sums of some rows of values."""
    distinct, number = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(number, row, len(distinct)) for row in values])


@dataclass(frozen=True, eq=False)
class Voxels:
    """Cells by their rising `keys_of`. That of index 0 has its lowest corner at ``origin``."""

    origin: Array
    size: Array
    keys: Array
    fill: Array

    @cached_property
    def index(self) -> Array:
        """``(3, cells)``."""
        return index_of(self.keys)

    def has(self, index: Array) -> Array:
        """Whether there is a cell at each index."""
        keys = keys_of(index)
        return np.asarray(self.keys.take(self.keys.searchsorted(keys), mode="clip") == keys)

    def only(self, kept: Array) -> "Voxels":
        """Some of them."""
        return replace(self, keys=self.keys[kept], fill=self.fill[kept])

    def mesh(self) -> VoxelMesh:
        """In their order, with the boundary "base" under the lowest."""
        cube = skfem.MeshHex.init_tensor(*[np.array([0.0, 1.0])] * 3)
        corners = self.index[:, None] + cube.p[:, cube.t].astype(int)
        keys, cells = np.unique(keys_of(corners).ravel(), return_inverse=True)
        x = self.origin[:, None] + self.size[:, None] * index_of(keys)
        mesh = VoxelMesh(x, cells.reshape(8, -1), fill=self.fill)
        base = x[2].min() + 0.25 * self.size[2]
        return mesh.with_boundaries({"base": lambda x: x[2] < base})  # type: ignore[no-any-return]
