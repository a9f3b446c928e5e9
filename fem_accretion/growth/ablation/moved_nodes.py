"""Turning a 3D ablation front into facets, by moving nodes onto it.

Cells that are mostly gone are removed. The nodes that this bares move onto the front, and the
cells that they reshape take over the elastic stretch and the properties found at their points.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array, apply, dot, inv, left_stretch
from ...errors import GrowthError
from ...fem.batch import frozen_at
from ...fem.birth import keeps_orientation, placed
from ...fem.body import NO_FACETS, Body, Level, facet_columns
from ...fem.ledger import Ledger
from ...fem.sampling import gradients, interpolate, locate
from ...fem.skin import skin_of
from ...fem.topology import facet_nodes, grouped, neighbours
from ...mesh.front import free_directions
from .cut_front import CutFront

#: A name that no mesh can have, for the front while its cells are renumbered.
_FRONT = "\0"


def moved_onto_front(body: Body, key: Level, t: float) -> tuple[Body, Array]:
    """What a front has left, as whole cells; and the facets that are the front."""
    for least in (0.5, 0.7, 0.3, 0.9):
        kept, front, sides = _peeled(body, key, least, t)
        if not front.size:
            continue
        shift = _shifts(body, kept, key, front, sides)
        changed = [
            (np.abs(shift).max(axis=0) > 0)[kept.cell_nodes(k)].any(axis=0)
            for k in range(len(kept.blocks))
        ]
        x = kept.x + shift
        sound = (
            keeps_orientation(
                kept,
                placed(kept, block.shape, x[:, kept.cell_nodes(k)[:, own]]),
                block.column("sign")[own],
            ).all()
            for k, (block, own) in enumerate(zip(kept.blocks, changed, strict=True))
            if own.any()
        )
        if all(sound):
            kept = replace(kept, boundaries={**kept.boundaries, _FRONT: front})
            kept = _reshaped(replace(body, levels={}), body, kept, x, changed)
            boundaries = dict(kept.boundaries)
            front = boundaries.pop(_FRONT)
            return replace(kept, boundaries=boundaries), front
    raise GrowthError(
        f'"{key.boundary}" was ablated to a shape that its cells cannot follow; use a finer mesh'
    )


def _peeled(body: Body, key: Level, least: float, t: float) -> tuple[Body, Array, Array]:
    """The body without cells that have less than a share left, its front, and its sides."""
    level, gone = body.levels[key], []
    for index, block in enumerate(body.blocks):
        nodal, shape = level[body.cell_nodes(index)], block.shape
        cut = (nodal < 0).any(axis=0) & np.isfinite(nodal).all(axis=0)
        depth = shape.basis(shape.simplices.mean(axis=1)).T @ np.where(cut, nodal, 1.0)
        gone.append(
            (0.5 + depth / (np.ptp(np.where(cut, nodal, 0.0), axis=0) / 4 + 1e-300))
            .clip(0, 1)
            .mean(axis=0)
            < least
        )
    while True:
        leaving, front, sides = np.append(np.concatenate(gone), False), [NO_FACETS], [NO_FACETS]
        on_front = np.zeros(len(body.ids), dtype=bool)
        for index, (block, across) in enumerate(zip(body.blocks, neighbours(body), strict=True)):
            for face, beyond in enumerate(across):
                cells = np.flatnonzero(((beyond < 0) | leaving[beyond]) & ~gone[index])
                nodes, facets = (
                    facet_nodes(body, index, face, cells),
                    facet_columns(index, block.rows[cells], face),
                )
                own = (beyond[cells] >= 0) | (level[nodes] <= 0).all(axis=0)
                on_front[nodes[:, own]] = True
                front.append(facets[:, own])
                sides.append(facets[:, ~own])
        # A cell with all its corners on the front would be pressed flat.
        flat = [
            on_front[body.cell_nodes(index)[: block.shape.corners]].all(axis=0) & ~lost
            for index, (block, lost) in enumerate(zip(body.blocks, gone, strict=True))
        ]
        if not any(each.any() for each in flat):
            return (
                body.without(gone, t),
                np.concatenate(front, axis=1),
                np.concatenate(sides, axis=1),
            )
        gone = [a | b for a, b in zip(gone, flat, strict=True)]


def _shifts(body: Body, kept: Body, key: Level, front: Array, sides: Array) -> Array:
    """How far each node moves: onto the front, within the sides that it lies in, or along."""
    cut, shift = (
        CutFront(replace(body, levels={key: body.levels[key]}), key),
        np.zeros(kept.x.shape),
    )
    skin = skin_of(kept)
    own = skin.among(sides)[skin.front.facet]
    normals, spans = skin.front.frames(kept.x).normals[:, own].T, np.zeros((len(kept.ids), 3, 3))
    np.add.at(spans, skin.front.node[own], normals[:, :, None] * normals[:, None])
    freedom = free_directions(spans)

    def onto(nodes: Array, x: Array) -> Array:
        simplex, weights = cut.nearest(x)
        way = (cut.corners(body.x)[:, :, simplex] * weights).sum(axis=1) - x
        free = freedom[nodes]
        along = np.einsum("nij,jn->in", free, way)
        square, kept_square = (way**2).sum(axis=0), (along**2).sum(axis=0)
        way = along * square / np.maximum(kept_square, square / 4 + 1e-300)
        return way * (kept.levels[key][nodes] != 0)

    bare = np.unique(
        np.concatenate([facet_nodes(kept, *each).ravel() for each in grouped(kept, front)])
    )
    shift[:, bare] = onto(bare, kept.x[:, bare])
    corners = shift.copy()
    for index, block in enumerate(kept.blocks):
        nodes = kept.cell_nodes(index)
        shift[:, nodes] = np.einsum(
            "icn,ck->ikn", corners[:, nodes[: block.shape.corners]], block.shape.from_corners
        )
    shift[:, bare] += onto(bare, (kept.x + shift)[:, bare])
    return shift


def _reshaped(old: Body, cut: Body, body: Body, x: Array, changed: list[Array]) -> Body:
    """Move the nodes to x through the material of the old body."""
    moved = np.flatnonzero((x != body.x).any(axis=0))
    if not len(moved):
        return body
    reach = 2 * np.abs(x - body.x).max() + 1e-6 * old.extent
    blocks, cells, xi, _ = locate(old, x[:, moved], reach)

    def carried(values: Array, into: Array, places: Array) -> Array:
        into = into.copy()
        for index in np.unique(blocks):
            own = blocks == index
            into[..., places[own]] = interpolate(old, values, index, cells[own], xi[:, None, own])[
                ..., 0, :
            ]
        return into

    ledger = {
        name: carried(old.node_column(name), body.nodes[name], body.ids[moved])
        for name in ("label", "home")
    }
    levels = {}
    for name, level in body.levels.items():
        # A nan marks the cells that the band does not cover.
        known = cut.levels[name]
        new = carried(np.where(np.isfinite(known), known, np.nan), level, moved)
        levels[name] = np.where(np.isfinite(level) & np.isfinite(new), new, level)
    rates = carried(old.rates, body.rates, moved)
    body = replace(body, x=x, nodes=Ledger(ledger), levels=levels, rates=rates)
    for index, own in enumerate(changed):
        if own.any():
            body = _refrozen(old, body, index, np.flatnonzero(own), reach)
    return body


def _refrozen(old: Body, body: Body, index: int, cells: Array, reach: float) -> Body:
    """Replace some cells by copies that are frozen anew."""
    block, shape = body.blocks[index], body.blocks[index].shape
    laid = placed(body, shape, body.x[:, body.cell_nodes(index)[:, cells]])
    alone = old.keeping([np.full(len(each.rows), k == index) for k, each in enumerate(old.blocks)])
    _, hosts, xi, _ = locate(alone, laid.x.reshape(len(laid.x), -1), reach)
    there = frozen_at(alone.blocks[index], hosts, xi[:, None])
    H, A = gradients(alone, index, hosts, xi[:, None])
    columns = block.ledger.take(block.rows[cells])
    for name in columns.keys() - {"nodes", "sign", "source", "layer", "stamp"}:
        columns[name] = there[name].reshape(columns[name].shape)
    back = inv(laid.H)
    # The stretch, unlike Fe, has no rotation that could jump between the cells that it comes from.
    columns["A"] = dot(back, left_stretch(dot(H, A)).reshape(back.shape))
    if "fibres" in columns:
        columns["fibres"] = np.array(
            [apply(dot(back, H.reshape(back.shape)), m) for m in columns["fibres"]]
        )
    body, _, rows = body.with_cells(shape, block.law, columns, block.pressure[:, cells])
    renumber = np.arange(rows[-1] + 1)
    renumber[block.rows[cells]] = rows
    boundaries = {name: facets.copy() for name, facets in body.boundaries.items()}
    for facets in boundaries.values():
        facets[1, facets[0] == index] = renumber[facets[1, facets[0] == index]]
    kept = [np.ones(len(each.rows), dtype=bool) for each in body.blocks]
    kept[index][cells] = False
    return replace(body, boundaries=boundaries).keeping(kept)
