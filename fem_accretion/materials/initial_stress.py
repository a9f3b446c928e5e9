"""The elastic stretch at which a material has a given stress."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, apply, dot, identity, of_eigenvalues, transpose, unit
from ..errors import InputError
from .response import ALL, Inadmissible, Law

#: An orthonormal basis of the symmetric tensors with no trace.
_DEVIATORS = np.array(
    [
        np.diag([1, -1, 0]) / np.sqrt(2),
        np.diag([1, 1, -2]) / np.sqrt(6),
        *(
            (np.outer(a, b) + np.outer(b, a)) / np.sqrt(2)
            for a, b in np.eye(3)[[[0, 1], [1, 2], [0, 2]]]
        ),
    ]
)
#: The longest change of the logarithmic strain in one iteration, and the step of its differences.
_LONGEST, _NUDGE = 0.3, 1e-7


def stretch_under(stress: Array, law: Law, frozen: Mapping[str, Array], fibres: Array) -> Array:
    """The symmetric Fe that gives Cauchy's stress, with the fibres lying as given in space.

    The pressure sets the volume, and Newton's method finds the rest of the logarithmic strain.
    """
    J, one = 1 + np.trace(stress) / 3 * frozen["compliance"], np.ones(stress.shape[2:])
    if (J <= 0).any():
        raise InputError("the initial_stress has a pressure above the material's bulk modulus")
    natural = {**frozen, "A": identity(stress) * one, "det_A": one}
    natural["metric_inverse"], wanted = natural["A"], np.tensordot(_DEVIATORS, stress)

    def stretch(strain: Array, power: float = 1.0) -> Array:
        logarithm = np.tensordot(_DEVIATORS, strain, (0, 0)) + np.log(J) / 3 * identity(stress)
        return of_eigenvalues(np.exp, power * logarithm)

    def miss(strain: Array) -> Array:
        V = stretch(strain)
        if len(fibres):
            natural["fibres"] = np.array([unit(apply(stretch(strain, -1), a)) for a in fibres])
        P = law.respond(V, 0 * one, natural, one, ALL, False).stress.reshape(V.shape)
        return np.tensordot(_DEVIATORS, dot(P, transpose(V)) / J) - wanted

    strain = step = np.zeros(wanted.shape)
    for _ in range(100):
        try:
            left = miss(strain)
            if (
                np.abs(left) <= 4e-15 * frozen["modulus"] + 1e-13 * np.abs(wanted).max(axis=0)
            ).all():
                return stretch(strain)
            slopes = [miss(strain + np.multiply.outer(_NUDGE * e, one)) - left for e in np.eye(5)]
            step = -_NUDGE * np.linalg.solve(np.array(slopes).T, left.T[..., None])[..., 0].T
            if np.abs(step).max() < 1e-14:
                return stretch(strain + step)
            step *= _LONGEST / np.maximum(np.linalg.norm(step, axis=0), _LONGEST)
        except Inadmissible:
            step = step / 2
            strain = strain - 2 * step
        except np.linalg.LinAlgError:
            break
        strain = strain + step
    raise InputError("the material cannot carry the initial_stress: no strain gives it")
