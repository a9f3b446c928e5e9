"""Whether a new layer has grown into material that was already there, or into itself."""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, unit
from ...fem.body import Body
from ...fem.cutting import cuts
from ...fem.topology import by_block, facet_nodes, neighbours, pieces
from ...mesh.shapes import area_vector


def _skin(body: Body, covered: Array) -> tuple[Array, Array, Array]:
    """Whole cells' open or just covered faces as simplices: nodes, faces' corners, and signs."""
    simplices, owners, signs = [], [], []
    for index, (block, across) in enumerate(zip(body.blocks, neighbours(body), strict=True)):
        bare, own = across < 0, covered[:, covered[0] == index]
        bare[own[2], block.find(own[1])[0]] = True
        if index in cuts(body):
            bare[:, cuts(body)[index].cells] = False
        for number, face in enumerate(block.shape.faces):
            cells = np.flatnonzero(bare[number])
            corners = facet_nodes(body, index, number, cells)[: face.shape.corners]
            for part in {2: [[0, 1]], 3: [[0, 1, 2]], 4: [[0, 1, 2], [0, 2, 3]]}[len(corners)]:
                simplices.append(corners[part])
                owners.append(corners[np.arange(4) % len(corners)])
                signs.append(face.orientation * block.column("sign", cells))
    return np.concatenate(simplices, axis=1), np.concatenate(owners, axis=1), np.concatenate(signs)


def _overlap_on_line(body: Body) -> Array | None:
    if len(body.ids) - sum(len(b.rows) * b.shape.degree for b in body.blocks) == 1:
        return None
    piece = by_block(body, pieces(body))
    low, high = np.full((2, pieces(body).max() + 1), [[np.inf], [-np.inf]])
    for index, own in enumerate(piece):
        x = body.x[0, body.cell_nodes(index)]
        np.minimum.at(low, own, x.min(axis=0))
        np.maximum.at(high, own, x.max(axis=0))
    order = np.argsort(low)
    starts = low[order][1:][low[order][1:] < high[order][:-1]]
    return starts[:1] if len(starts) else None


def collision(body: Body, covered: Array, feet: Array, tops: Array) -> Array | None:
    """A place where a line from a foot to its top enters the body, if there is one."""
    if body.kinematics.dim == 1:
        return _overlap_on_line(body)
    simplices, owners, signs = _skin(body, covered)
    if not len(feet) or not len(signs):
        return None
    start, line, x = body.x[:, feet], body.x[:, tops] - body.x[:, feet], body.x[:, simplices]
    centre = x.mean(axis=1)
    reach = np.linalg.norm(x - centre[:, None], axis=0).max(axis=0)
    reach += np.linalg.norm(line, axis=0).max() / 2
    near = cKDTree((start + line / 2).T).query_ball_point(centre.T, reach)
    face = np.repeat(np.arange(len(near)), [len(each) for each in near])
    ray = np.concatenate(near).astype(int)
    edges = x[:, 1:] - x[:, :1]
    facing = (unit(area_vector(edges) * signs)[:, face] * unit(line)[:, ray]).sum(axis=0) < -0.1
    apart = ((owners[:, face] != feet[ray]) & (owners[:, face] != tops[ray])).all(axis=0)
    face, ray = face[facing & apart], ray[facing & apart]
    matrix = np.concatenate([edges[:, :, face], -line[:, None, ray]], axis=1).transpose(2, 0, 1)
    shares = np.linalg.solve(matrix, (start[:, ray] - x[:, 0, face]).T[..., None])[..., 0].T
    inside = (shares[:-1].min(axis=0) > -1e-9) & (shares[:-1].sum(axis=0) < 1 + 1e-9)
    hits = np.flatnonzero(inside & (shares[-1] > -1e-9) & (shares[-1] < 1 - 1e-9))
    if not len(hits):
        return None
    return body.absolute(start[:, ray[hits[0]]] + shares[-1, hits[0]] * line[:, ray[hits[0]]])
