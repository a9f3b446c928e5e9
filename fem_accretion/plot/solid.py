"""A 3D surface whose outlines are hidden where the body stands before them.

Matplotlib sorts polygons by depth within one collection only, so faces and lines share one.
"""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, Normalize
from mpl_toolkits.mplot3d.proj3d import proj_transform

from ..arrays import Array
from .skin import Skin


class Solid(PolyCollection):
    """A skin, and some of its rims with a colour ``(n, 4)`` and a width each."""

    def __init__(
        self, skin: Skin, rims: Array, inks: Array, widths: Array, cmap: Colormap, norm: Normalize
    ) -> None:
        super().__init__([], cmap=cmap, norm=norm, rasterized=True, joinstyle="round")
        self.skin, self.rims, self._inks, self._widths = skin, rims, inks, widths
        self.set_array(skin.values[skin.triangles].mean(axis=0))

    def update_scalarmappable(self) -> None:
        """Colours are mapped in `do_3d_projection`, where their order is known."""

    def do_3d_projection(self) -> float:
        """Lay out what faces the eye, from far to near. Returns the least depth."""
        skin = self.skin
        axes: Any = self.axes
        x, y, depth = proj_transform(*skin.x, axes.M)
        flat = np.column_stack([x, y])
        a, b, c = flat[skin.triangles]
        facing = (b - a)[:, 0] * (c - a)[:, 1] > (b - a)[:, 1] * (c - a)[:, 0]
        facing ^= np.linalg.det(axes.M) > 0
        seen = facing[skin.owners[self.rims]]
        faces, lines = skin.triangles[:, facing], skin.rims[:, self.rims[seen]]
        colours = self.to_rgba(np.asarray(self.get_array())[facing])
        colours[:, :3] *= self._light(skin.normals[:, facing])[:, None]
        # By its far corner a face comes before every line that touches it, by that line's near end.
        keys = np.hstack([depth[faces].max(axis=0), depth[lines].min(axis=0)])
        keys[faces.shape[1] :] -= 1e-6 * np.ptp(depth)
        order = np.argsort(-keys, kind="stable")
        inks = np.vstack([colours, self._inks[seen]])[order]
        self.set_verts(flat[np.hstack([faces, lines[[0, 1, 1]]]).T[order]])
        widths = np.hstack([np.zeros(len(colours)), self._widths[seen]])[order]
        # Smoothing the faces' edges would leave hairlines between them.
        self.set(facecolor=inks, edgecolor=inks, linewidth=widths, antialiased=widths > 0)
        return float(depth.min())

    def _light(self, normals: Array) -> Array:
        """Faint shading, which shows the shape and leaves the colours readable."""
        axes: Any = self.axes
        turn, rise = np.radians([axes.azim - 30, axes.elev + 20])
        lamp = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        lengths = np.maximum(np.linalg.norm(normals, axis=0), np.finfo(float).tiny)
        return 0.86 + 0.14 * np.clip(lamp @ normals / lengths, -1, 1)
