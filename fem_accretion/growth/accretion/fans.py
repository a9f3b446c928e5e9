"""Fans in 3D: a strip of collapsed cells along each ridge, and a cap where ridges meet."""

from collections import defaultdict

import numpy as np

from ...arrays import Array, clusters, unit
from ...mesh.shapes import shape
from .layer_mesh import LayerMesh, Prisms


def fans(mesh: LayerMesh) -> list[Prisms]:
    """The prisms that fill the gaps between the rays of ridges."""
    ridges = mesh.rays.ridges
    if not len(ridges.angles):
        return []
    maker = _Fans(mesh)
    maker.strips()
    maker.caps()
    feet, tops, donors = (np.concatenate(each, axis=-1) for each in zip(*maker.parts, strict=True))
    prisms = Prisms(maker.quad, feet, tops, donors)
    return [prisms[(tops >= mesh.old).any(axis=0)]]


class _Fans:
    """Both are lattices of top nodes, which are cut into quadrilaterals."""

    def __init__(self, mesh: LayerMesh) -> None:
        self.mesh, self.rays = mesh, mesh.rays
        self.degree = mesh.prisms[0].shape.degree
        self.quad = shape("quad", self.degree)
        self.parts: list[tuple[Array, Array, Array]] = []
        self.arcs: dict[tuple[int, int], Array] = {}
        #: For each node, the arcs that a cap there must follow: from a ray to a ray, with donors.
        self.open: dict[int, dict[tuple[int, int], Array]] = defaultdict(dict)

    def _count(self, angle: float) -> int:
        return int(np.ceil(angle / self.rays.sizes.arc))

    def _arc(self, first: int, last: int, count: int, angle: float) -> Array:
        """The nodes from the top of one ray to that of another."""
        if (first, last) not in self.arcs:
            mesh, rays, foot = self.mesh, self.rays, int(self.rays.feet[first])
            nodes = np.full(self.degree * count + 1, mesh.tops[first])
            if mesh.tops[first] != mesh.tops[last]:
                shares = np.linspace(0, 1, len(nodes))[1:-1]
                offsets = rays.fan(*rays.offsets[:, [first, last]].T, angle, shares, foot)
                nodes[1:] = *mesh.add(mesh.x[:, [foot]] + offsets, foot, 1.0), mesh.tops[last]
            self.arcs[first, last], self.arcs[last, first] = nodes, nodes[::-1]
        nodes = self.arcs[first, last]
        return nodes if first != last else np.full(self.degree * count + 1, nodes[0])

    def _cut(self, tops: Array, donors: Array) -> None:
        """Add the quadrilaterals of a lattice whose two axes turn counter-clockwise."""
        across, along = np.rint(self.quad.nodes * self.degree).astype(int)
        rows, columns = self.degree * np.indices(donors.shape).reshape(2, -1)
        nodes = tops[across[:, None] + rows, along[:, None] + columns]
        self.parts.append((self.mesh.foot[nodes], nodes, donors.ravel()))

    def strips(self) -> None:
        """Ridges that follow each other share their arcs, and so their number of cells."""
        left, right, angles, donors = self.rays.ridges
        kinds = self.rays.footing.kinds[donors]
        counts = np.array([self._count(angle) for angle in angles])
        keys = (np.minimum(left, right)[:2] << 32) + np.maximum(left, right)[:2]
        keys = np.where(left[:2] == right[:2], -1 - np.arange(len(angles)), keys)
        arcs = np.unique(keys, return_inverse=True)[1].reshape(2, -1)
        chain = clusters(arcs.max() + 1, [arcs])[arcs[0]]
        most, named = np.zeros((2, chain.max() + 1), dtype=int)
        np.maximum.at(most, chain, counts)
        np.maximum.at(named, chain, kinds[0] != kinds[1])
        order = [0, 2, 1] if self.degree == 2 else [0, 1]
        for k, count in enumerate((most + named * (most % 2))[chain]):
            pairs = [(int(left[node, k]), int(right[node, k])) for node in order]
            lattice = np.column_stack([self._arc(*pair, count, angles[k]) for pair in pairs])
            own = donors[(np.arange(count) >= count / 2).astype(int), k]
            self._cut(lattice, own[:, None])
            for pair, along in ((pairs[0][::-1], own[::-1]), (pairs[-1], own)):
                arcs_here = self.open[int(self.rays.feet[pair[0]])]
                if pair[0] != pair[1] and arcs_here.pop(pair[::-1], None) is None:
                    arcs_here[pair] = along

    def caps(self) -> None:
        """Fill the rings of arcs that remain. On the rim, one more arc closes the ring."""
        for foot, arcs in self.open.items():
            while arcs:
                ends = {last for _, last in arcs}
                ring = [min(arcs, key=lambda pair: pair[0] in ends)]
                donors = [arcs.pop(ring[0])]
                while following := [pair for pair in arcs if pair[0] == ring[-1][1]]:
                    ring.append(following[0])
                    donors.append(arcs.pop(following[0]))
                if len(ring) > 1 and self.rays.depths[ring[0][0]] > 0:
                    self._cap(foot, ring, donors)

    def _cap(self, foot: int, ring: list[tuple[int, int]], donors: list[Array]) -> None:
        mesh, rays = self.mesh, self.rays
        if ring[0][0] != ring[-1][1]:
            ring.append((ring[-1][1], ring[0][0]))
            angle = _angle(*rays.offsets[:, ring[-1]].T)
            donors.append(np.full(self._count(angle), donors[-1][-1]))
            self._arc(*ring[-1], self._count(angle), angle)
        rim = np.concatenate([self.arcs[pair][:-1] for pair in ring])
        offsets = mesh.x[:, rim] - mesh.x[:, [foot]]
        area = np.cross(unit(offsets), np.roll(unit(offsets), -1, axis=1), axis=0).sum(axis=1)
        centre = unit(area) * rays.depths[[first for first, _ in ring]].mean()
        angles = [_angle(centre, offset) for offset in offsets.T]
        count = self._count(max(angles))
        shares = np.linspace(0, 1, self.degree * count + 1)[1:-1]
        lattice = np.tile(rim, (len(shares) + 2, 1))
        lattice[0] = mesh.add((mesh.x[:, foot] + centre)[:, None], foot, 1.0)
        for k, (offset, angle) in enumerate(zip(offsets.T, angles, strict=True)):
            spoke = rays.fan(centre, offset, angle, shares, foot)
            lattice[1:-1, k] = mesh.add(mesh.x[:, [foot]] + spoke, foot, 1.0)
        self._cut(np.hstack([lattice, lattice[:, :1]]), np.tile(np.concatenate(donors), (count, 1)))


def _angle(a: Array, b: Array) -> float:
    return float(np.arccos(np.clip(unit(a) @ unit(b), -1 + 1e-12, 1 - 1e-12)))
