"""How finely a moving front is resolved. It follows from the facets that the front began with."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: By dimension and degree, the widest arc that one facet may stand for. Its volume is then right
#: within 1% in 2D and 2% in 3D, where fans cost far more cells.
_ARC = {(2, 1): 13, (2, 2): 47, (3, 1): 19, (3, 2): 56}
#: The mildest ridge that gets a fan, in degrees. It is well above the kinks between the flat facets
#: of a fan, or those would fan out again.
_RIDGE = {2: 16, 3: 26}
#: On a fine mesh, arcs are this many times those of a circle with as many facets, so that they
#: converge with it. They stop at the least arc.
_COARSER, _LEAST_ARC = {2: 3, 3: 4}, 3


class Sizes(NamedTuple):
    """The lengths below which edges merge and above which they split, and angles in radians."""

    short: float
    long: float
    arc: float
    ridge: float

    @staticmethod
    def of(corners: Array, degree: int) -> "Sizes":
        """For facets of some degree with the corners ``(dim, corners, n)``."""
        dim, count = len(corners), corners.shape[2]
        if dim == 1:
            return Sizes(0.0, np.inf, 0.0, 0.0)
        lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0)
        around = count if dim == 2 else np.sqrt(np.pi * count * (corners.shape[1] - 2) / 2)
        arc = np.clip(_COARSER[dim] * 359 / around, _LEAST_ARC, _ARC[dim, degree])
        ridge = _RIDGE[dim] * (arc / _ARC[dim, degree] if degree == 1 else 1)
        return Sizes(0.3 * lengths.min(), 2.1 * lengths.max(), np.radians(arc), np.radians(ridge))
