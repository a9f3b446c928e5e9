"""The temperature of the nodes at a batch's points, and the temperature of birth."""

import numpy as np

from ..arrays import Array, det, inv
from ..errors import InputError
from ..materials.thermal import BIRTH_TEMPERATURE, CAPACITY, CONDUCTIVITY, EXPANSION
from ..mesh.shapes import Shape
from ..values import Value
from .batch import Batch
from .body import Body


def temperatures(body: Body, what: str = "temperature") -> Array:
    """Those of the nodes."""
    if body.temperature is None:
        raise InputError(f"the body has no {what}; give the Problem a temperature=")
    return body.temperature


def temperature_at(body: Body, batch: Batch) -> Array:
    """At a batch's points, ``(q, n)``."""
    return batch.scalar(temperatures(body)[batch.nodes_in(body)])


def slopes(body: Body, batch: Batch) -> tuple[Array, Array]:
    """The shape functions' gradients in space ``(dim, k, q, n)``, and the points' volumes."""
    H, axes = (
        batch.gradient(body.unknowns(body.x[:, batch.nodes_in(body)])),
        list(body.kinematics.axes),
    )
    gradients = np.einsum(
        "jkq...,jiq...->ikq...", batch.shape.gradient(batch.xi), inv(H)[axes][:, axes]
    )
    return gradients, batch.reference_weight * np.abs(det(H))


def heat_flux(body: Body, batch: Batch) -> Array:
    """−k ∇θ at a batch's points."""
    nodal = temperatures(body, "heat flux")[batch.nodes_in(body)]
    return -_thermal(batch, CONDUCTIVITY) * np.einsum("ikqn,kn->iqn", slopes(body, batch)[0], nodal)


def capacity(batch: Batch) -> Array:
    """The heat per degree of each point."""
    return batch.mass * _thermal(batch, CAPACITY)


def _thermal(batch: Batch, name: str) -> Array:
    if name not in batch.frozen:
        raise InputError(f"a material of the body has no {name[8:]}; give it one in thermal=")
    return batch.frozen[name]


def born_at(
    given: Value | None, shape: Shape, x: Array, born: Array | float, below: Array
) -> Array:
    """The temperature of new cells' points: as given at x, or that ``below`` their nodes."""
    return shape.tables[0].T @ below if given is None else given.at(x, born)


def with_birth(columns: dict[str, Array], temperature: Array | None) -> dict[str, Array]:
    """Frozen columns with the temperature of birth, where the material has a use for it."""
    if temperature is None or EXPANSION not in columns:
        return columns
    return columns | {BIRTH_TEMPERATURE: temperature}
