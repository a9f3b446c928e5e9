"""The mesh of a wall, for cylinders and spheres."""

from numbers import Integral, Real

import numpy as np
import skfem

from ..errors import InputError
from ..limits import MAX_CELLS, require_within


def interval(a: float, b: float, cells: int) -> skfem.MeshLine1:
    """Equal cells from the radius a, the boundary "inner", to the radius b, "outer"."""
    if not all(isinstance(end, Real) and np.isfinite(end) for end in (a, b)) or not a < b:
        raise InputError(f"an interval needs finite ends with a < b, not a = {a!r}, b = {b!r}")
    if not isinstance(cells, Integral) or cells < 1:
        raise InputError(f"cells must be a whole number, 1 or more, not {cells!r}")
    require_within("cells", cells, MAX_CELLS)
    first = np.arange(cells)
    mesh = skfem.MeshLine1(np.linspace(a, b, cells + 1)[None], np.array([first, first + 1]))
    return mesh.with_boundaries({"inner": np.array([0]), "outer": np.array([cells])})
