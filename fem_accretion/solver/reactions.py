"""What a state knows about its loads. It is plain data, so a file can hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fem.body import Body
from ..loads.forces import SurfaceLoad
from ..loads.loading import Loading
from .dynamics import present_inertia
from .equations import Equations


@dataclass(frozen=True, eq=False)
class LoadRecord:
    """The forces that hold a body."""

    axial_force: float
    #: For each held boundary, its nodes' indices and the forces ``(dim, n)`` on them.
    reactions: dict[str, tuple[Array, Array]]
    #: Which coordinates ``(dim, nodes)`` are held, and whether the axial stretch is.
    held: Array
    stretch_held: bool
    #: Whether the loads add nothing to the tangent.
    dead: bool


def record_loads(
    body: Body, loading: Loading, thrusts: Sequence[SurfaceLoad], t: float
) -> LoadRecord:
    """Work out the reactions. A coordinate that several boundaries hold is shared equally."""
    if not body.cell_count:
        return LoadRecord(0.0, {}, np.zeros(body.x.shape, dtype=bool), False, True)
    equations = Equations(body, loading, present_inertia(body), thrusts)
    found = equations.evaluate(equations.unknowns(), t)
    holds: dict[str, Array] = {}
    for constraint, axes, nodes in loading.supports(body):
        holds.setdefault(constraint.boundary, np.zeros(body.x.shape, dtype=bool))[
            np.ix_(axes, nodes)
        ] = True
    share = equations.nodal(found.residual) / np.maximum(sum(holds.values()), 1)
    reactions = {}
    for name, mask in holds.items():
        nodes = np.flatnonzero(mask.any(axis=0))
        reactions[name] = nodes, (share * mask)[:, nodes]
    held = ~np.isnan(loading.targets(body, t))
    force = float(found.residual[0] + found.external[0])
    return LoadRecord(force, reactions, held, loading.axial_stretch is not None, loading.dead)
