"""Names follow their boundaries: up onto a new front, and over the sides of a new layer."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...fem.body import Body, facet_columns
from ...fem.topology import grouped, key_of, open_facets


def facet_codes(facets: Array) -> Array:
    """One number for each facet."""
    return (facets[0] << 48) + (facets[1] << 3) + facets[2]


def _edges(body: Body, facets: Array) -> Iterator[Array]:
    """The keys of the facets' edges; in 2D, of their ends."""
    for index, face, cells in grouped(body, facets):
        block = body.blocks[index]
        own, ids = block.shape.faces[face], block.column("nodes", cells)
        for edge in own.shape.faces:
            yield key_of(ids[own.nodes[edge.nodes[: edge.shape.corners]]])


def _open_sides(body: Body, tops: Array) -> tuple[Array, Array]:
    """The sides along the rim of a new layer, and the key of the edge that each stands on."""
    sides, keys, real = [], [], []
    for index, _, cells in grouped(body, tops):
        block = body.blocks[index]
        shape, ids = block.shape, block.column("nodes", cells)
        for number, face in enumerate(shape.faces):
            corners = face.nodes[: face.shape.corners]
            low = shape.nodes[-1, corners] == 0
            if low.any() and not low.all():
                sides.append(facet_columns(index, block.rows[cells], number))
                keys.append(key_of(ids[corners[low]]))
                real.append(keys[-1] != key_of(ids[corners[~low]]))
    key = np.concatenate(keys)
    _, kind, counts = np.unique(key, return_inverse=True, return_counts=True)
    rim = (counts[kind] == 1) & np.concatenate(real)
    return np.concatenate(sides, axis=1)[:, rim], key[rim]


def spread_names(old: Body, new: Body, covered: Array, tops: Array) -> dict[str, Array]:
    """The boundaries of a body whose facets ``covered`` now carry cells with the faces ``tops``."""
    codes = facet_codes(covered)
    order = np.argsort(codes)
    ordered = np.append(codes[order], -1)
    sides, keys = _open_sides(new, tops) if old.kinematics.dim > 1 else (tops[:, :0], codes[:0])
    boundaries = {}
    for name, facets in old.boundaries.items():
        own = facet_codes(facets)
        place = ordered[:-1].searchsorted(own)
        moves = ordered[place] == own
        if moves.any():
            facets = facets.copy()
            facets[:, moves] = tops[:, order[place[moves]]]
        if len(keys) and not moves.all():
            bare = open_facets(old, name)
            edges = list(_edges(old, bare[:, ~np.isin(facet_codes(bare), codes)]))
            touching = np.isin(keys, np.concatenate([keys[:0], *edges]))
            if touching.any():
                facets = np.concatenate([facets, sides[:, touching]], axis=1)
        boundaries[name] = facets
    return boundaries
