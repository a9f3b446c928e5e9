"""Refusing a run that is too large, before it starts."""

from ..arrays import Array
from ..errors import InputError
from ..fem.body import Body
from ..growth.plan import Plan
from ..limits import MAX_CELLS, require_within
from ..linalg import installed_bytes

#: The least numbers that a cell keeps: for each entry of its matrix, and each quadrature point.
#: The factor comes on top, and is mostly several times as large.
_PER_ENTRY, _PER_POINT = 1.5, 45


def require_fit(plan: Plan, body: Body, times: Array) -> None:
    """Raise `InputError` if the body will pass the limit of cells, or surely that of the memory."""
    cells, shape = body.cell_count, plan.mesh.input.shape
    if not plan.wear:
        front = sum(body.boundaries.get(d.boundary, body.x[:, :0]).shape[1] for d in plan.deposits)
        require_within("cells at the end", cells + front * (len(times) - 1), MAX_CELLS)
        if not len(plan.schedule.deaths):
            cells = max(cells, int((plan.schedule.first <= times[-1]).sum()))
    numbers = _PER_ENTRY * (shape.dim * shape.size) ** 2 + _PER_POINT * len(shape.weights)
    if (needed := 8 * numbers * cells) > (installed := installed_bytes()):
        raise InputError(
            f"{cells:,} cells need over {needed / 2**30:.3g} GB of memory, and there are "
            f"{installed / 2**30:.3g} GB here; use a coarser mesh"
            + ", or degree=1"
            * (shape.degree == 2)
        )
