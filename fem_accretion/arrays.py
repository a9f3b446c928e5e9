"""Helpers on arrays. Small matrices have their components first, ``(3, 3, ...)``."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

Array = NDArray[Any]

_NEXT = np.array([1, 2, 0])
_LAST = np.array([2, 0, 1])
_MINORS = np.array([(3 * a[:, None] + b).ravel() for a in (_NEXT, _LAST) for b in (_NEXT, _LAST)])
#: Below this many entries the calls to NumPy cost more than copies do.
_FEW = 8000


def cofactor(A: Array) -> Array:
    """det(A) A⁻ᵀ, which exists for singular A too."""
    flat = A.reshape(9, *A.shape[2:])
    if A.size < _FEW:
        nn, nl, ln, ll = flat.take(_MINORS, axis=0)
        return (nn * ll - nl * ln).reshape(A.shape)
    result = np.empty(flat.shape)
    for entry, (nn, nl, ln, ll) in zip(result, _MINORS.T.tolist(), strict=True):
        np.multiply(flat[nn], flat[ll], out=entry)
        entry -= flat[nl] * flat[ln]
    return result.reshape(A.shape)


def det(A: Array) -> Array:
    """The determinant."""
    return (
        A[0, 0] * (A[1, 1] * A[2, 2] - A[1, 2] * A[2, 1])
        + A[0, 1] * (A[1, 2] * A[2, 0] - A[1, 0] * A[2, 2])
        + A[0, 2] * (A[1, 0] * A[2, 1] - A[1, 1] * A[2, 0])
    )


def inv(A: Array) -> Array:
    """The inverse."""
    V = cofactor(A)
    return transpose(V) / (A[0] * V[0]).sum(axis=0)


def definite_inverse(A: Array) -> Array:
    """The inverse of positive definite matrices of any small size, which need no pivoting."""
    A = A.copy()
    for k in range(len(A)):
        pivot, column = 1 / A[k, k], A[:, k].copy()
        column[k], A[:, k], A[k, k] = 0, 0, 1
        A[k] *= pivot
        A -= column[:, None] * A[k]
    return A


def transpose(A: Array) -> Array:
    """The transpose, as a view."""
    return A.swapaxes(0, 1)


def dot(A: Array, B: Array) -> Array:
    """The matrix product A B."""
    return np.einsum("ij...,jk...->ik...", A, B)


def apply(A: Array, v: Array) -> Array:
    """The product A v with a vector ``(3, ...)``."""
    return np.einsum("ij...,j...->i...", A, v)


def identity(like: Array) -> Array:
    """The identity, shaped to broadcast against the matrices ``like``."""
    return np.eye(3).reshape(3, 3, *[1] * (like.ndim - 2))


def unit(v: Array, axis: int = 0) -> Array:
    """Vectors scaled to length one; zero vectors stay zero."""
    length = np.sqrt((v * v).sum(axis=axis, keepdims=True))
    return v / np.where(length > 0, length, 1.0)


def rigid_fit(before: Array, after: Array) -> tuple[Array, Array]:
    """The rotation R and shift c for which R before + c is nearest ``after``, both ``(dim, n)``."""
    a, b = before.mean(axis=1, keepdims=True), after.mean(axis=1, keepdims=True)
    moments = (after - b) @ (before - a).T
    # A trace of the identity settles what points on one line leave open.
    U, _, V = np.linalg.svd(moments + (1e-12 * np.abs(moments).max() or 1.0) * np.eye(len(a)))
    U[:, -1] *= np.sign(np.linalg.det(U @ V))
    return U @ V, b - U @ V @ a


def of_eigenvalues(function: Callable[[Array], Array], A: Array) -> Array:
    """The symmetric matrices with the axes of A, and a function of its eigenvalues."""
    values, axes = np.linalg.eigh(A.T)
    return ((axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)).T


def left_stretch(F: Array) -> Array:
    """V of the polar decomposition F = V R."""
    return of_eigenvalues(np.sqrt, dot(F, transpose(F)))


def clusters(size: int, groups: Iterable[Array]) -> Array:
    """A label from 0 up for each of some items. Each column of a group ``(k, n)`` joins its own."""
    ends = np.hstack([[np.tile(each[0], len(each) - 1), each[1:].ravel()] for each in groups])
    graph = coo_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def bottlenecks(pairs: Array, values: Array, starts: Array) -> Array:
    """For each item, the least of the greatest value on any chain of pairs from a start to it."""
    count, own = len(values), np.append(values, -np.inf)
    pairs = np.hstack([pairs, [starts, np.full(len(starts), count)]]).astype(np.int32)
    ranks = 1.0 + np.unique(own, return_inverse=True)[1]
    graph = coo_array((ranks[pairs].max(axis=0), tuple(pairs)), shape=(count + 1,) * 2)
    parents = breadth_first_order(minimum_spanning_tree(graph), count, directed=False)[1]
    own[:-1][parents[:-1] < 0] = np.inf
    parents = np.where(parents < 0, count, parents)
    while (parents != count).any():
        own, parents = np.maximum(own, own[parents]), parents[parents]
    return own[:-1]


def among(numbers: Array, listed: Array) -> Array:
    """`np.isin` for numbers that are not negative, without its overhead on short arrays."""
    listed = np.concatenate([np.sort(listed), [-1]])
    return np.asarray(listed[listed[:-1].searchsorted(numbers)] == numbers)
