"""Stress that relaxes while the strain changes evenly through a step.

A Maxwell element is integrated exactly, so a step of any length is stable and keeps the sign of
the stress. Norton's law is such an element whose time follows from the stress.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array, dot
from . import mandel
from .elasticity import Isotropic
from .plasticity import Return
from .roots import falling_root

#: More times of relaxation than this in one step leave nothing more to relax.
_RELAXED = 1e15


def maxwell(times: Array) -> tuple[Array, Array]:
    """Over so many times of relaxation: what is left of the old stress, and of the new."""
    times = np.minimum(times, _RELAXED)
    return np.exp(-times), np.divide(
        -np.expm1(-times), times, out=np.ones(times.shape), where=times > 0
    )


def _mean_power(before: Array, after: Array, exponent: Array) -> Array:
    """A mean of qⁿ⁻¹ over a step: exact for pure relaxation, and for a stress that rises evenly."""
    high = np.maximum(np.maximum(before, after), 1e-300)
    log = np.log(np.maximum(np.minimum(before, after) / high, 1e-100))
    with np.errstate(all="ignore"):
        x = (exponent - 1) * log
        falling = np.where(x < 0, x * np.exp(x) / np.expm1(x), 1.0)
        rising = 2 * np.expm1((exponent + 1) * log) / ((exponent + 1) * np.expm1(2 * log))
        return high ** (exponent - 1) * np.where(
            after > before, np.where(log < 0, rising, 1.0), falling
        )


def norton(
    before: Array,
    change: Array,
    moduli: Isotropic,
    parameters: Mapping[str, Array],
    lived: Array,
    flow: Callable[[Array, Isotropic, bool], Return],
    tangent: bool,
) -> tuple[Return, Array]:
    """From the stress before and the change of strain: the end, and the change less plastic flow.

    ``flow`` returns a trial stress to the yield surface.
    """
    old, deviator = mandel.von_mises(before), mandel.deviator(before)
    rate = 3 * moduli.shear * parameters["coefficient"] * lived

    def trial(stress: Array) -> tuple[Array, Isotropic]:
        with np.errstate(all="ignore"):
            times = np.nan_to_num(rate * _mean_power(old, stress, parameters["exponent"]))
        kept, share = maxwell(times)
        relaxed = Isotropic(share * moduli.shear, moduli.bulk)
        return before + (kept - 1) * deviator + relaxed.times(change), relaxed

    def ending_at(stress: Array) -> Array:
        return flow(*trial(stress), False).stress

    most = old + 2 * moduli.shear * mandel.von_mises(change)
    end = falling_root(lambda q: mandel.von_mises(ending_at(q)) - q, most, 4e-15 * most)
    stress, relaxed = trial(end)
    found = flow(stress, relaxed, tangent)
    unyielding = change - relaxed.over(stress - found.stress)
    if found.tangent is None:
        return found, unyielding
    live = end > 1e-12 * most
    nudge = np.where(live, 1e-6 * end, 1.0)
    slope = (ending_at(end + nudge) - ending_at(np.maximum(end - nudge, 0))) / (2 * nudge)
    normal = live * 1.5 * mandel.deviator(found.stress) / np.where(live, end, 1.0)
    feedback = slope[:, None] * normal / (1 - (normal * slope).sum(axis=0))
    return found._replace(tangent=found.tangent + dot(feedback, found.tangent)), unyielding
