"""Whether fronts have left the place of new cells as the mesh draws it."""

import numpy as np

from ...arrays import Array
from ...errors import GrowthError
from ...fem.body import Body
from ...fem.skin import skin_of
from ...fem.topology import key_of
from ...mesh.input_mesh import where
from .staged_mesh import StagedMesh


def require_room(body: Body, mesh: StagedMesh, cells: Array, t: float) -> None:
    """Refuse cells that share a face with a live one, unless that face lies open and is there."""
    drawn = mesh.input
    if not body.cell_count or (body.node_count == drawn.positions.shape[1] and not body.levels):
        return

    def faces(own: Array) -> Array:
        corners = [face.nodes[: face.shape.corners] for face in drawn.shape.faces]
        return np.array([key_of(drawn.cells[each][:, own]) for each in corners])

    skin, new = skin_of(body), faces(cells)
    open_ = [key_of(body.ids[each.nodes[: each.shape.corners]]) for each in skin.front.groups]
    shared = np.isin(new, faces(np.isposinf(mesh.vacant_since(body))))
    missing = shared & ~np.isin(new, np.concatenate(open_)[~skin.eroded])
    for cell in cells[missing.any(axis=0)][:1]:
        raise GrowthError(
            f"the cell drawn at {where(drawn.centroids[:, cell])} cannot be born: a front has "
            "coated or worn away the face that it stands on, so it would overlap the body or hang "
            "above it. Keep the front off that face, or add the material by Accretion",
            t,
        )
