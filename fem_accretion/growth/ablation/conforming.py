"""Turning an ablation front that cuts through cells into facets, on which layers can grow.

Cells that are mostly gone are removed. The nodes that this bares move onto the front, and the
cells that they reshape take over the elastic stretch and the properties found at their points.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Array, apply, dot, inv, left_stretch
from ...errors import GrowthError
from ...fem.batch import frozen_at
from ...fem.birth import keeps_orientation, placed
from ...fem.body import NO_FACETS, Body, facet_columns
from ...fem.ledger import Ledger
from ...fem.sampling import interpolate, locate
from ...fem.topology import facet_nodes, grouped, neighbours
from ...mesh.front import freedom
from ..accretion.naming import facet_codes
from ..accretion.placing import Footing
from .erosion import CutFront, gradients


def conformed(body: Body, name: str, t: float) -> Body:
    """The same material, with the named front on the faces of its cells."""
    for least in (0.5, 0.7, 0.3, 0.9):
        kept, front, sides = _peeled(body, name, least, t)
        if not front.size:
            continue
        shift = _shifts(body, kept, name, front, sides)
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
            boundaries = {
                other: facets[:, ~np.isin(facet_codes(facets), facet_codes(front))]
                for other, facets in kept.boundaries.items()
            }
            levels = {other: level for other, level in kept.levels.items() if other != name}
            kept = replace(kept, boundaries={**boundaries, name: front}, levels=levels)
            return _reshaped(replace(body, levels={}), body.levels, kept, x, changed)
    raise GrowthError(
        f'"{name}" was ablated to a shape that its cells cannot follow; use a finer mesh'
    )


def _peeled(body: Body, name: str, least: float, t: float) -> tuple[Body, Array, Array]:
    """The body without cells that have less than a share left, its front, and its sides."""
    level, gone = body.levels[name], []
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


def _shifts(body: Body, kept: Body, name: str, front: Array, sides: Array) -> Array:
    """How far each node moves: onto the front, within the sides that it lies in, or along."""
    cut, shift = CutFront(body, name), np.zeros(kept.x.shape)

    def onto(nodes: Array, x: Array) -> Array:
        simplex, weights = cut.nearest(body.x, x)
        way = (cut.corners(body.x)[:, :, simplex] * weights).sum(axis=1) - x
        if sides.size:
            wall = Footing(kept, sides)
            _, here, there = np.intersect1d(nodes, wall.nodes, return_indices=True)
            free = freedom(wall.front.spans(kept.x[:, wall.nodes])[there])
            along = np.einsum("nij,jn->in", free, way[:, here])
            square, kept_square = (way[:, here] ** 2).sum(axis=0), (along**2).sum(axis=0)
            way[:, here] = along * square / np.maximum(kept_square, square / 4 + 1e-300)
        return way * (kept.levels[name][nodes] != 0)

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
    if body.kinematics.hoops:
        shift[0, kept.x[0] == 0] = 0
    return shift


def _reshaped(
    old: Body, levels: Mapping[str, Array], body: Body, x: Array, changed: list[Array]
) -> Body:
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
    found = {}
    for name, level in body.levels.items():
        # A nan marks the cells that the band does not cover.
        new = carried(np.where(np.isfinite(levels[name]), levels[name], np.nan), level, moved)
        found[name] = np.where(np.isfinite(level) & np.isfinite(new), new, level)
    body = replace(
        body, x=x, nodes=Ledger(ledger), levels=found, rates=carried(old.rates, body.rates, moved)
    )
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
