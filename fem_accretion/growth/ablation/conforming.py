"""Turning an ablation front that cuts through cells into facets, on which layers can grow."""

import numpy as np

from ...errors import GrowthError
from ...fem.batch import natural_volume
from ...fem.body import Body, Level, facet_codes
from ...fem.topology import facet_nodes, grouped
from .clipped_cells import clipped
from .moved_nodes import moved_onto_front

#: The volume may change by this share of what the cut cells hold, and by this share of the whole.
_VOLUME, _ROUGH = 0.1, 1e-3


def conformed(body: Body, names: list[str], t: float) -> Body:
    """The same material, with the named fronts on the faces of its cells."""
    new = body
    for level in body.levels:
        if level.boundary in names:
            new = (
                _on_faces(new, level, t)
                if (new.levels[level] < 0).any()
                else new.without_level(level)
            )
    change = abs(natural_volume(new) - natural_volume(body))
    if change > _VOLUME * natural_volume(body, cut=True) + _ROUGH * natural_volume(body):
        raise GrowthError(
            f'"{names[0]}" was ablated to a shape that its cells cannot follow; refine the mesh there'
        )
    return new


def _on_faces(body: Body, level: Level, t: float) -> Body:
    body, front = (clipped if len(body.x) == 2 else moved_onto_front)(body, level, t)
    boundaries, codes = {}, facet_codes(front)
    for name, facets in body.boundaries.items():
        bears = np.full(len(codes), name == level.boundary)
        for index, face, cells in grouped(body, front) if (level, name) in body.extents else ():
            mean = body.extents[level, name][facet_nodes(body, index, face, cells)].mean(axis=0)
            bears[(front[0] == index) & (front[2] == face)] = mean > 0
        others = facets[:, ~np.isin(facet_codes(facets), codes)]
        boundaries[name] = np.hstack([others, front[:, bears]])
    return body.without_level(level).changed(boundaries=boundaries)
