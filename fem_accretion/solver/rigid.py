"""The rigid motions that nothing holds, and their removal without stress.

Each is held by a Lagrange multiplier whose force is spread over the mass. It vanishes when the
loads balance.
"""

import numpy as np
import scipy.linalg

from ..arrays import Array
from ..fem.topology import touching
from .equations import Equations


class FreeMotions:
    """The rigid motions of each piece that leave the held unknowns alone.

    Vectors are laid out like z; sets of them are ``(motions, unknowns)``. No entry of a motion is
    much above one.
    """

    def __init__(self, equations: Equations, held: Array, z: Array, none: bool = False) -> None:
        self.equations, self.held = equations, held
        self._pieces: list[tuple[Array, Array, float, Array]] = []
        x = equations.nodal(z)
        if not none and equations.dim > 1:
            for nodes in touching(equations.body):
                self._find(nodes, x[:, nodes], equations.nodal(held)[:, nodes])
        self.count = sum(len(piece[3]) for piece in self._pieces)
        if self.count:
            self.forces = self._inertia(z)
            self.follow(z)

    def _find(self, nodes: Array, x: Array, held: Array) -> None:
        centre = x.mean(axis=1, keepdims=True)
        radius = float(np.linalg.norm(x - centre, axis=0).max())
        some = held.any(axis=0)
        motions = self.equations.body.kinematics.rigid_motions((x[:, some] - centre) / radius)
        resisted = motions[:, held[:, some]]
        values, mixes = np.linalg.eigh(resisted @ resisted.T)
        free = values <= 1e-13 * values[-1]
        if free.any():
            self._pieces.append((nodes, centre, radius, mixes[:, free].T))

    def _inertia(self, z: Array) -> Array:
        """The forces that hold the motions. A support may slide a piece without working on them."""
        equations, rows = self.equations, iter(self.at(z))
        forces = []
        for nodes, _, _, mixes in self._pieces:
            slides = np.zeros((equations.dim, len(z)))
            for axis, slide in enumerate(slides):
                equations.nodal(slide)[axis, nodes] = equations.nodal(self.held)[axis, nodes].any()
            # Only a rotation has a part along an axis that is held somewhere.
            turning = mixes[:, equations.dim :].any()
            pairs = [
                (slide, equations.mass_times(slide)) for slide in slides if turning and slide.any()
            ]
            for _ in mixes:
                force = equations.mass_times(next(rows))
                forces.append(force - sum(w * (slide @ force) / (slide @ w) for slide, w in pairs))
        return np.array(forces)

    def at(self, z: Array) -> Array:
        """The motions of the body as it stands at z."""
        equations, result = self.equations, np.zeros((self.count, len(z)))
        rows = iter(result)
        for nodes, centre, radius, mixes in self._pieces:
            x = (equations.nodal(z)[:, nodes] - centre) / radius
            for motion in np.tensordot(mixes, equations.body.kinematics.rigid_motions(x), 1):
                equations.nodal(next(rows))[:, nodes] = motion
        return result * ~self.held

    def totals(self, forces: Array) -> Array:
        """For each motion, the sum of the sizes of the forces on its piece."""
        sizes = np.linalg.norm(self.equations.nodal(forces), axis=0)
        return np.concatenate(
            [[sizes[nodes].sum()] * len(mixes) for nodes, *_, mixes in self._pieces]
        )

    def place(self, motion: int) -> Array:
        """The middle of a motion's piece."""
        return [centre[:, 0] for _, centre, _, mixes in self._pieces for _ in mixes][motion]

    def follow(self, z: Array) -> None:
        """Project along the motions at z from now on. What is held stays the same."""
        if self.count:
            self._motions = self.at(z)
            self._dual = np.linalg.solve(self.forces @ self._motions.T, self.forces)

    def pins(self) -> Array:
        """Unknowns that would just hold the motions."""
        if not self.count:
            return np.zeros(0, dtype=int)
        # Weighted by mass, so that no pin falls on a sliver.
        return scipy.linalg.qr(self.forces * ~self.held, mode="r", pivoting=True)[1][: self.count]

    def balanced(self, forces: Array) -> Array:
        """Forces less the part that the multipliers take."""
        if not self.count:
            return forces
        return forces - ((self._motions @ forces) @ self._dual) * ~self.held

    def without_rigid_motion(self, change: Array) -> Array:
        """A change of z less its rigid part."""
        return change - (self._dual @ change) @ self._motions if self.count else change
