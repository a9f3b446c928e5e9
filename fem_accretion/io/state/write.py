"""Saving a body and the record of its loads to one .npz file."""

import os

import numpy as np

from ...errors import InputError
from ...fem.body import Body
from ...solver.reactions import LoadRecord
from ..atomic import destination
from .archive import write_archive
from .blocks import pack_block
from .layout import FORMAT, VERSION, Header, check_arrays, check_header, layout


def write_state(body: Body, time: float, record: LoadRecord, path: str | os.PathLike[str]) -> None:
    """Write a state to exactly this path. After an `OSError` the file is as it was."""
    file = destination(path)
    header, values = _pack(body.forked(), time, record)
    arrays = {
        name: np.asarray(values[name], dtype=dtype, order="C")
        for name, (dtype, _) in layout(header).items()
    }
    try:
        # A file that would not open must not take the place of one that does.
        check_arrays(check_header(header), arrays)
        write_archive(file, header, arrays)
    except InputError as error:
        raise InputError(f"{file} was not written: {error}") from None


def _pack(body: Body, time: float, record: LoadRecord) -> tuple[Header, dict[str, object]]:
    lost = body.removed_cells.columns if body.removed_count else {"label": body.x[:, :0]}
    values: dict[str, object] = {
        "time": time,
        "origin": body.origin,
        "axial_stretch": body.stretch,
        "axial_stretch_rate": body.stretch_rate,
        "layers": body.layers,
        "initial_mass": body.initial_mass,
        "accreted_mass": body.accreted_mass,
        "jolted": body.needs_initial_acceleration,
        "nodes/label": body.nodes["label"],
        "nodes/home": body.nodes["home"],
        "live/id": body.ids,
        "live/position": body.x,
        "live/rates": body.rates,
        **{f"lost/{name}": lost.get(name, ()) for name in ("label", "born", "died", "source")},
        "loads/axial_force": record.axial_force,
        "loads/held": record.held,
        "loads/stretch_held": record.stretch_held,
        "loads/dead": record.dead,
    }
    blocks = [pack_block(block) for block in body.blocks]
    for number, (_, own) in enumerate(blocks):
        values |= {f"blocks/{number}/{name}": array for name, array in own.items()}
    for number, facets in enumerate(body.boundaries.values()):
        values[f"boundaries/{number}/facets"] = facets
    for number, depth in enumerate(body.levels.values()):
        values[f"fronts/{number}/depth"] = depth
    for number, extent in enumerate(body.extents.values()):
        values[f"extents/{number}/value"] = extent
    for number, (nodes, force) in enumerate(record.reactions.values()):
        values |= {f"supports/{number}/nodes": nodes, f"supports/{number}/force": force}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kinematics": body.kinematics.name,
        "mesh": body.fingerprint,
        "blocks": [entry for entry, _ in blocks],
        "boundaries": list(body.boundaries),
        "fronts": [level.boundary for level in body.levels],
        "extents": [[list(body.levels).index(level), name] for level, name in body.extents],
        "supports": list(record.reactions),
    }
    return header, values
