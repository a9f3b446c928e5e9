"""Freezing the cells of the initial body under a given stress, so that they stand as drawn."""

import numpy as np

from ..arrays import Array, det, transpose
from ..errors import InputError
from ..materials.initial_stress import stretch_under
from ..materials.models import Material
from ..mesh.shapes import Shape
from ..values import Value
from .birth import Placed, freeze
from .body import Body
from .kinematics import Kinematics


def checked(stress: Array, kinematics: Kinematics) -> Array:
    """A stress ``(3, 3, ...)``, if it is symmetric and the kinematics can hold it."""
    noise, names = 1e-9 * np.abs(stress).max(initial=0), kinematics.stress_axes
    if (np.abs(stress - transpose(stress)) > noise).any():
        raise InputError("the initial_stress must be symmetric")
    for i, j in zip(*np.triu_indices(3, 1), strict=True):
        if not {i, j} <= set(kinematics.axes) and (np.abs(stress[i, j]) > noise).any():
            raise InputError(
                f'in "{kinematics.name}" the initial_stress can have no shear {names[i]}{names[j]}'
            )
    if len(kinematics.hoops) == 2 and (np.abs(stress[1, 1] - stress[2, 2]) > noise).any():
        raise InputError('in "sphere" the initial_stress must be the same along θ and φ')
    return stress


def freeze_stressed(
    body: Body, shape: Shape, cells: Placed, t: float, material: Material, stress: Value
) -> tuple[dict[str, Array], Array]:
    """The frozen columns of cells, and their pressure unknowns.

    The material's density is taken as it lies. What a cell's pressure cannot follow of the mean
    stress is frozen too, as "initial-pressure", so that the stress is exact at every point.
    """
    x = body.absolute(cells.x)
    given = checked(stress.at(x, t, (3, 3)), body.kinematics)
    V = stretch_under(given, material.law, material.properties(x, t), material.directions(x, t))
    columns = freeze(body, [cells], 0.0, t, material, V)
    columns["density"] = columns["density"] * det(V)
    psi, mean = shape.pressure_basis(shape.points), np.trace(given) / 3
    weights = shape.weights[:, None] / np.abs(det(columns["A"]))
    # The pressure meets ∫ψ (J − 1 − p/bulk) = 0; with no bulk, any fit does.
    soft = columns["compliance"].min(axis=0) > 0
    weights = weights * np.where(soft, columns["compliance"], 1.0)
    gram = np.einsum("aq,bq,qn->nab", psi, psi, weights)
    pressure = np.linalg.solve(gram, (psi @ (weights * mean)).T[..., None])[..., 0].T
    return columns | {"initial-pressure": mean - psi.T @ pressure}, pressure
