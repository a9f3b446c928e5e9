"""Seeded random bodies, and how far their coating and etching miss an exact offset."""

from typing import NamedTuple

import numpy as np
import shapely
import skfem
from scipy.spatial import ConvexHull, Delaunay

import fem_accretion as fa

SOFT = fa.NeoHookean.from_young(1.0, 0.3, density=1.0)
RUBBER = fa.NeoHookean(1.0, density=1.0)


def random_polygon(rng, blocky):
    """A star of 3 to 12 corners; or turned blocks, which leave slots, overhangs and holes."""
    while True:
        if blocky:
            blocks = [
                shapely.affinity.rotate(
                    shapely.box(*(x - size), *(x + size)), rng.choice([0, 0, 30, 50])
                )
                for x, size in zip(
                    rng.uniform(-0.7, 0.7, (4, 2)), rng.uniform(0.15, 0.7, (4, 2)), strict=True
                )
            ]
            polygon = shapely.union_all(blocks).simplify(0.05)
        else:
            count = rng.integers(3, 13)
            angles = (np.arange(count) + rng.uniform(-0.35, 0.35, count)) * 2 * np.pi / count
            radii = rng.uniform(0.45, 1.2, count)
            polygon = shapely.Polygon(np.transpose(radii * [np.cos(angles), np.sin(angles)]))
        if polygon.is_valid and polygon.geom_type == "Polygon" and polygon.minimum_clearance > 0.04:
            return polygon


def meshed(polygon, h, quads=False):
    """Delaunay triangles of about this size; or each of twice the size as three quadrilaterals."""
    size = h * (1 + quads)
    while True:
        x = np.unique(shapely.get_coordinates(polygon.segmentize(size)), axis=0)
        i, j = np.mgrid[-4 / size : 4 / size, -4 / size : 4 / size].reshape(2, -1)
        grid = size * np.array([i + j / 2, 0.87 * j]).T
        x = np.vstack([x, grid[shapely.contains_xy(polygon.buffer(-0.55 * size), grid)]])
        t = Delaunay(x).simplices
        areas = shapely.area(shapely.polygons(x[t]))
        t = t[shapely.contains_xy(polygon, x[t].mean(axis=1)) & (areas > 1e-9)]
        if shapely.union_all(shapely.polygons(x[t])).symmetric_difference(polygon).area < 1e-9:
            break
        size *= 0.9
    mesh = skfem.MeshTri(x.T.copy(), t.T.copy())
    if quads:
        a, b, c = mesh.t
        ab, bc, ac = mesh.t2f + mesh.nvertices
        centre = mesh.nvertices + mesh.nfacets + np.arange(mesh.nelements)
        x = np.hstack([mesh.p, mesh.p[:, mesh.facets].mean(axis=1), mesh.p[:, mesh.t].mean(axis=1)])
        t = np.hstack([[a, ab, centre, ac], [b, bc, centre, ab], [c, ac, centre, bc]])
        mesh = skfem.MeshQuad(np.ascontiguousarray(x), np.ascontiguousarray(t))
    return mesh.with_boundaries({"all": mesh.boundary_facets()})


def extruded(section, height, count):
    """Hexahedra on quadrilaterals, or tetrahedra on triangles: "all", "side" and "ends"."""
    n, z = section.nvertices, np.linspace(0, height, count + 1)
    x = np.vstack([np.tile(section.p, count + 1), np.repeat(z, n)])
    if isinstance(section, skfem.MeshQuad):
        a, b, c, d = section.t
        slab, kind = np.array([a, b, d, a + n, c, b + n, d + n, c + n]), skfem.MeshHex
    else:
        a, b, c = section.t  # ascending, so that neighbours' diagonals agree
        slab = np.hstack([[a, b, c, c + n], [a, b, b + n, c + n], [a, a + n, b + n, c + n]])
        kind = skfem.MeshTet
    mesh = kind(x, np.ascontiguousarray(np.hstack([slab + k * n for k in range(count)])))
    facets = mesh.boundary_facets()
    flat = np.ptp(mesh.p[2, mesh.facets[:, facets]], axis=0) == 0
    return mesh.with_boundaries({"all": facets, "side": facets[~flat], "ends": facets[flat]})


def offset(polygon, *legs):
    for leg in legs:
        polygon = polygon.buffer(leg, quad_segs=64)
    return polygon


def programme(name, legs):
    """Growth that adds or takes each thickness in turn, over the times 0 to 1."""

    def speed(t):
        return len(legs) * legs[min(int(t * len(legs)), len(legs) - 1)]

    growth = [fa.Accretion(name, lambda t: max(speed(t), 0))]
    return growth + [fa.Ablation(name, lambda t: max(-speed(t), 0))] * bool(min(legs) < 0)


def run(problem, steps):
    times = np.linspace(0, 1, steps + 1)
    return fa.solve(problem, times, keep=[0], stability="ignore", progress=False)


class Draw(NamedTuple):
    """A random section and its process."""

    polygon: shapely.Polygon
    h: float
    quads: bool
    degree: int
    steps: int
    thickness: float

    @staticmethod
    def of(seed):
        rng = np.random.default_rng(seed)
        polygon, h = random_polygon(rng, rng.random() < 0.4), rng.choice([0.1, 0.15, 0.25, 0.4])
        steps = round(3 * (40 / 3) ** rng.random())
        return Draw(
            polygon,
            h,
            rng.random() < 0.5,
            1 + int(rng.random() < 0.6),
            steps,
            rng.uniform(0.05, 0.5),
        )

    def mesh(self):
        return meshed(self.polygon, self.h, self.quads)


def coated(draw, legs=(1,)):
    """The error in the added area, as a share of it; and the last state."""
    legs = draw.thickness * np.array(legs)
    growth = programme("all", legs)
    problem = fa.Problem(draw.mesh(), "plane_strain", SOFT, growth, degree=draw.degree)
    state = run(problem, len(legs) * max(draw.steps // len(legs), 1)).final
    added = offset(draw.polygon, *legs).area - draw.polygon.area
    return (state.volume - draw.polygon.area) / added - 1, state


def cycled(draw):
    """Likewise, after two or three rounds of coating and etching."""
    rng = np.random.default_rng(int(1e6 * draw.thickness))
    rounds = [(0.6, -0.6 * rng.uniform(0.2, 0.7)) for _ in range(rng.integers(2, 4))]
    return coated(draw, np.ravel(rounds)[: 2 * len(rounds) - rng.integers(2)])


def pulled(draw):
    """The error in the force of a bar that is coated while it is stretched by 1 + t/2."""
    degree = draw.degree if draw.quads else 2  # linear triangles would lock
    loads = [fa.AxialStretch(lambda t: 1 + t / 2)]
    growth = [fa.Accretion("all", draw.thickness)]
    problem = fa.Problem(draw.mesh(), "bar", RUBBER, growth, loads, degree=degree)
    state = run(problem, draw.steps).final
    # The section shrinks by √λ, so the coat is an offset of the first one. A shell born at the
    # stretch λ⁺ then carries the stress e² − 1/e, with e = λ/λ⁺.
    born = 1 + np.linspace(0, 1, 101) / 2
    depths = draw.thickness * 4 / 3 * (born**1.5 - 1)
    areas = np.diff([0, *(offset(draw.polygon, depth).area for depth in depths)])
    e = 1.5 / np.append(1, (born[:-1] + born[1:]) / 2)
    return state.axial_force / (areas @ (e**2 - 1 / e) / 1.5) - 1, state


def convex_body(seed, legs=(1,)):
    """The error in the added volume of a random polyhedron, by Steiner's formula."""
    rng = np.random.default_rng(seed)
    while True:
        x = rng.standard_normal((rng.integers(4, 16), 3))
        x = x / np.linalg.norm(x, axis=1, keepdims=True) * rng.uniform(0.6, 1.2, 3)
        hull = ConvexHull(x)
        if hull.volume > 0.04 * hull.area:
            break
    cells = np.vstack([hull.simplices.T, np.full(len(hull.simplices), len(x))])
    degree = 1 + int(rng.random() < 0.3)
    mesh = skfem.MeshTet(np.vstack([x, x.mean(axis=0)]).T.copy(), cells.copy())
    mesh = mesh.refined(int(rng.integers(0, 4 - degree)))
    d, steps = rng.uniform(0.05, 0.6), int(rng.integers(3, 5 if degree == 2 else 13))
    mesh = mesh.with_boundaries({"all": mesh.boundary_facets()})
    problem = fa.Problem(mesh, "3d", SOFT, programme("all", d * np.array(legs)), degree=degree)
    state, d = run(problem, len(legs) * max(steps // len(legs), 1)).final, d * sum(legs)
    normals, bending = hull.equations[:, :3], 0.0
    for k in range(3):
        angles = np.arccos((normals * normals[hull.neighbors[:, k]]).sum(axis=1).clip(-1, 1))
        edges = x[hull.simplices[:, k - 1]] - x[hull.simplices[:, k - 2]]
        bending += angles @ np.linalg.norm(edges, axis=1) / 4
    added = hull.area * d + bending * d**2 + 4 / 3 * np.pi * d**3
    return (state.volume - hull.volume) / added - 1, state


def prism(seed, legs=(1,)):
    """Likewise of an extruded star, coated between held ends or all over."""
    rng = np.random.default_rng(seed)
    polygon, degree = random_polygon(rng, blocky=False), 1 + int(rng.random() < 0.3)
    section = meshed(polygon, rng.choice([0.15, 0.25, 0.4][degree - 1 :]), rng.random() < 0.5)
    d, steps = rng.uniform(0.05, 0.35), int(rng.integers(3, 6 if degree == 2 else 20))
    height, all_over = 0.5, rng.random() < 0.4
    legs, loads = d * np.array(legs), [fa.Fixed("ends", (2,))][all_over:]
    mesh = extruded(section, height, int(rng.integers(1, 4)))
    growth = programme("all" if all_over else "side", legs)
    problem = fa.Problem(mesh, "3d", SOFT, growth, loads, degree=degree)
    state, d = run(problem, len(legs) * max(steps // len(legs), 1)).final, legs.sum()
    added = height * (offset(polygon, *legs).area - polygon.area)
    if all_over:
        angles = (np.arange(64) + 0.5) * np.pi / 128
        slices = [offset(polygon, *legs * np.cos(angle)).area for angle in angles]
        added += 2 * d * np.cos(angles) @ slices * np.pi / 128
    return (state.volume - height * polygon.area) / added - 1, state


def tiled(seed):
    """Like `coated`, on turned square tiles whose coats meet exactly at the ends of steps."""
    rng, size = np.random.default_rng(seed), 0.25
    while True:
        x = size * np.argwhere(rng.random((6, 6)) < 0.65).T
        polygon = shapely.union_all(shapely.box(*x, *(x + size)))
        if polygon.geom_type == "Polygon":
            break
    edges = np.linspace(0, 6 * size, 6 * rng.integers(1, 3) + 1)
    mesh = (skfem.MeshQuad, skfem.MeshTri)[rng.integers(2)].init_tensor(edges, edges)
    mesh = mesh.restrict(lambda x: shapely.contains_xy(polygon, *x))
    angle, legs = (
        rng.choice([0, rng.random()]),
        [(0.25,), (0.125,), (0.25, -0.125, 0.125)][seed % 3],
    )
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mesh = type(mesh)(turn @ mesh.p, mesh.t)
    mesh = mesh.with_boundaries({"all": mesh.boundary_facets()})
    degree = int(rng.integers(1, 3))
    problem = fa.Problem(mesh, "plane_strain", SOFT, programme("all", legs), degree=degree)
    state = run(problem, len(legs) * int(rng.integers(1, 5))).final
    added = offset(polygon, *np.multiply(legs, 1 + 1e-6)).area - polygon.area
    return (state.volume - polygon.area) / added - 1, state
