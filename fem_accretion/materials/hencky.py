"""Hencky's strain E = ½ ln(FeᵀFe), and the way from its conjugate stress T back to H.

It makes a finite-strain law of any small-strain one (Miehe, Apel and Lambrecht, 2002). Derivatives
of the logarithm are its divided differences, which stay finite where eigenvalues are equal.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array, apply, det, dot, identity, inv, of_eigenvalues, transpose, unit
from . import mandel
from .mandel import BASIS, COLUMN, FACTOR, ROW
from .response import RUNAWAY, Components, require

#: Eigenvalues this close count as equal in a second difference; rounding and its error then match.
_EQUAL = 1e-5
#: For all triples of eigenvalues, their places in ascending order; and the pair of each two.
_LOW, _MID, _HIGH = np.sort(np.indices((3, 3, 3)).reshape(3, -1), axis=0)
_PAIR = np.abs(BASIS).argmax(axis=0)
#: From 2 T_ab L[a, b, c] to the quadratic form of T : δ²E in δC.
_SECOND = np.einsum("uac,vcb->uvabc", BASIS, BASIS)
_SECOND = (_SECOND + _SECOND.swapaxes(0, 1)).reshape(36, 27)


def to_material_axes(frozen: Mapping[str, Array]) -> Array:
    """The rotation, ``(3, 3, ...)``, from the natural frame to a material's axes, if it has any."""
    if "fibres" not in frozen:
        return identity(frozen["A"])
    Q = inv(frozen["A"])
    rows = np.array([unit(apply(Q, each)) for each in frozen["fibres"]])
    return dot(of_eigenvalues(lambda x: x**-0.5, dot(rows, transpose(rows))), rows)


class Hencky:
    """The strain of Fe = H A at points ``(3, 3, n)``.

    Attributes
    ----------
    strain, dilation
        E in six components, and its trace ln J.
    """

    def __init__(self, H: Array, A: Array) -> None:
        F = dot(H, A)
        require(det(F) > 0, "a cell would be inverted")
        C = dot(transpose(F), F)
        require(np.trace(C) < RUNAWAY, "the material stretches without bound")
        excess, N, self._turn = mandel.spectral(C - identity(C))
        require(excess[0] > 1 / RUNAWAY - 1, "the material is crushed without bound")
        logarithms = np.log1p(excess) / 2
        self._squares, self._f, self._g = 1 + excess, dot(F, N), dot(A, N)
        self.strain = np.einsum("avn,an->vn", self._turn[:3], logarithms)
        self.dilation = logarithms.sum(axis=0)

    @cached_property
    def _first(self) -> Array:
        """The first differences of ½ ln, for each component."""
        low, high = self._squares[ROW], self._squares[COLUMN]
        x = (high - low) / low
        return np.divide(np.log1p(x), x, out=np.ones(x.shape), where=x != 0) / (2 * low)

    def _second_piola(self, stress: Array) -> Array:
        return mandel.tensors(2 * self._first * apply(self._turn, stress))

    def kirchhoff(self, stress: Array) -> Array:
        """J σ, ``(3, 3, n)``."""
        return dot(dot(self._f, self._second_piola(stress)), transpose(self._f))

    def piola(self, stress: Array, active: Components) -> Array:
        """T : ∂E/∂H, ``(m, n)``."""
        i, J = np.divmod(active.flat, 3)
        return (dot(self._f, self._second_piola(stress))[i] * self._g[J]).sum(axis=1)

    def swelling(self, active: Components) -> Array:
        """∂ ln J/∂H."""
        i, J = np.divmod(active.flat, 3)
        return ((self._f / self._squares)[i] * self._g[J]).sum(axis=1)

    def tangent(self, stress: Array, moduli: Array, active: Components) -> Array:
        """The derivative of `piola`, ``(m, m, n)``, for a stress with ∂T/∂E ``(6, 6, n)``."""
        i, J = np.divmod(active.flat, 3)
        f, g = self._f[i].swapaxes(0, 1), self._g[J].swapaxes(0, 1)
        dC = FACTOR[:, None, None] * (f[ROW] * g[COLUMN] + f[COLUMN] * g[ROW])
        c, first = self._squares, self._first
        spread = c[_HIGH] - c[_LOW]
        second = np.divide(
            first[_PAIR[_MID, _HIGH]] - first[_PAIR[_LOW, _MID]],
            spread,
            out=-2.25 / (c[_LOW] + c[_MID] + c[_HIGH]) ** 2,
            where=spread > _EQUAL * c[_LOW],
        )
        T = mandel.tensors(apply(self._turn, stress))
        inner = (_SECOND @ (T[:, :, None] * second.reshape(3, 3, 3, -1)).reshape(27, -1)).reshape(
            6, 6, -1
        )
        scaled = first[:, None] * self._turn
        inner += dot(dot(scaled, moduli), transpose(scaled))
        D = dot(transpose(dC), dot(inner, dC))
        geometric = dot(dot(self._g, self._second_piola(stress)), transpose(self._g))
        D[active.same_row] += geometric.reshape(9, -1)[active.same_row_JL]
        return D
