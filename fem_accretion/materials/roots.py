"""One scalar equation at each of many points."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_ITERATIONS = 200


def falling_root(function: Callable[[Array], Array], high: Array, noise: Array) -> Array:
    """Where a function, which is not negative at zero, falls to within ``noise`` of zero.

    ``high`` is doubled until it lies past that. False position (Anderson and Björck's) is exact
    at once on a straight line, and every fourth step bisects, which bounds the rest.
    """
    a, b = np.zeros(high.shape), high
    fa, fb = function(a), function(b)
    for _ in range(60):
        if not (short := fb > noise).any():
            break
        fb = function(b := np.where(short, 2 * b, b))
    done = fa <= noise
    b, fb = np.where(done, a, b), np.where(done, 0.0, fb)
    for count in range(1, _ITERATIONS):
        done = (np.abs(fb) <= noise) | (np.abs(b - a) <= 4e-16 * np.abs(b))
        if done.all():
            break
        share = np.divide(fb, fb - fa, out=np.zeros(b.shape), where=~done)
        c = b + (a - b) * (np.where(done, 0, 0.5) if count % 4 == 0 else share)
        fc = np.where(done, fb, function(c))
        crossed = fc * fb < 0
        shrink = 1 - np.divide(fc, fb, out=np.zeros(b.shape), where=~done)
        a, fa = (
            np.where(crossed, b, a),
            np.where(crossed, fb, fa * np.where(shrink > 0, shrink, 0.5)),
        )
        b, fb = c, fc
    return b
