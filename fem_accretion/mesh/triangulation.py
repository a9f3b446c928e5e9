"""Triangles for a polygon, with no new corner, and the curves of their inner edges."""

import numpy as np
import shapely
from scipy.sparse import coo_array, identity
from scipy.sparse.linalg import splu

from ..arrays import Array
from .shapes import shape


def triangulated(x: Array, rings: list[list[int]]) -> Array | None:
    """The corners ``(3, n)``, counter-clockwise, for an outline and its holes as node numbers.

    None if they are no simple polygon.
    """
    if min(map(len, rings)) < 3:
        return None
    polygon = shapely.Polygon(x[:, rings[0]].T, [x[:, ring].T for ring in rings[1:]])
    if not polygon.is_valid:
        return None
    number = {tuple(x[:, node]): node for ring in rings for node in ring}
    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
    points = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    return np.array([[number[tuple(point)] for point in each] for each in points]).T


def bent_middles(x: Array, corners: Array, middles: Array) -> tuple[Array, Array, Array]:
    """Places for the middle nodes ``(3, n)`` that are −1, and for the centres.

    A thin triangle on a curved edge folds unless its other edges bend too. They are bent so that
    each Jacobian varies least, to first order. Returns the new places ``(2, m)``, the number of
    each edge's place, and the centres ``(2, n)``.
    """
    cell, count = shape("triangle", 2), corners.shape[1]
    ends = np.array([corners[face.nodes[:2]] for face in cell.faces])
    straight, free = x[:, ends].mean(axis=2), middles < 0
    keys = (ends.min(axis=1) << 32) + ends.max(axis=1)
    edges, first = np.unique(keys[free], return_index=True)
    number = np.where(free, edges.searchsorted(keys), 0)
    bulges = np.where(free, 0.0, x[:, middles] - straight)
    if len(edges) and bulges.any():
        own = [face.nodes[2] for face in cell.faces]
        J = np.moveaxis(x[:, corners[1:]] - x[:, corners[:1]], -1, 0)
        # The divergence at each corner of a unit bulge of each edge, less its mean.
        slopes = np.einsum("jev,nji->ievn", cell.nodal_gradient[:, own, :3], np.linalg.inv(J))
        slopes -= slopes.mean(axis=2, keepdims=True)
        rows = np.broadcast_to(np.arange(3 * count).reshape(3, count), slopes.shape)
        columns = np.broadcast_to(
            (2 * number + np.arange(2)[:, None, None])[:, :, None], rows.shape
        )
        entries = (slopes * free[:, None]).ravel(), (rows.ravel(), columns.ravel())
        matrix = coo_array(entries, shape=(3 * count, 2 * len(edges))).tocsc()
        lengths = np.linalg.norm(x[:, ends[:, 1]] - x[:, ends[:, 0]], axis=0)[free][first]
        # A bulge of the edge's own length counts like a Jacobian that varies by its own size.
        normal = matrix.T @ matrix + identity(2 * len(edges)).multiply(np.repeat(lengths, 2) ** -2)
        load = matrix.T @ np.einsum("ievn,ien->vn", slopes, bulges).ravel()
        bent = -splu(normal.tocsc()).solve(load).reshape(-1, 2).T
        bulges = np.where(free, bent[:, number], bulges)
    centres = x[:, corners].mean(axis=1) + 4 / 9 * bulges.sum(axis=1)
    return (straight + bulges)[:, free][:, first], number, centres
