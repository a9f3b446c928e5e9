"""Hexahedra that material fills only in part."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from ..errors import InputError, warn

#: The column of cells that holds their share of filling.
FILL = "filled-share"


@dataclass(repr=False, eq=False)
class VoxelMesh(skfem.MeshHex):
    """A cell weighs, carries and conducts in proportion to its ``fill``.

    That follows the cells through scikit-fem's own methods.
    """

    fill: Array | None = field(default=None)

    def _plain(self) -> skfem.MeshHex:
        return skfem.MeshHex(
            **{each.name: getattr(self, each.name) for each in fields(skfem.MeshHex)}
        )

    def restrict(self, elements: Any, *arguments: Any, **options: Any) -> Any:
        elements = self.normalize_elements(elements)
        found = self._plain().restrict(elements, *arguments, **options)
        if isinstance(found, tuple):
            return filled(found[0], fill_of(self)[elements]), *found[1:]
        return filled(found, fill_of(self)[elements])

    def refined(self, times: int = 1) -> "VoxelMesh":
        return filled(self._plain().refined(times), np.tile(fill_of(self), 8**times))

    def __add__(self, other: skfem.MeshHex) -> "VoxelMesh":
        plain = other._plain() if isinstance(other, VoxelMesh) else other
        return filled(self._plain() + plain, np.append(fill_of(self), fill_of(other)))

    def __radd__(self, other: skfem.MeshHex) -> "VoxelMesh":
        return filled(other, fill_of(other)) + self

    def to_meshtet(self) -> skfem.MeshTet:
        warn_of_loss(self, "tetrahedra")
        return self._plain().to_meshtet()

    def save(self, *arguments: Any, **options: Any) -> None:
        warn_of_loss(self, "a mesh file")
        self._plain().save(*arguments, **options)


def filled(mesh: skfem.MeshHex, fill: Array) -> VoxelMesh:
    """The mesh with a share for each cell."""
    if isinstance(mesh, VoxelMesh):
        return replace(mesh, fill=fill)
    return VoxelMesh(**{each.name: getattr(mesh, each.name) for each in fields(mesh)}, fill=fill)


def fill_of(mesh: skfem.Mesh) -> Array:
    """Each cell's share; one in a mesh that has none."""
    if not isinstance(mesh, VoxelMesh) or mesh.fill is None:
        return np.ones(mesh.t.shape[1])
    fill = np.asarray(mesh.fill, float)
    if fill.shape != mesh.t.shape[1:] or not ((fill > 0) & (fill < np.inf)).all():
        raise InputError(
            f"the mesh's fill needs a number above 0 for each of its {mesh.t.shape[1]} cells"
        )
    return fill


def warn_of_loss(mesh: skfem.Mesh, into: str) -> None:
    """Say that the shares do not go along."""
    if (fill_of(mesh) != 1).any():
        warn(f"the cells' shares of filling are lost in {into}, where every cell is full")
