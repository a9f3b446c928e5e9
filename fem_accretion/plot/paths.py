"""A printer's path."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ..errors import InputError
from ..printing.toolpath import Toolpath

#: Of more beads than this, only those of every n-th layer are drawn.
_MOST_BEADS = 100_000


def toolpath(path: Toolpath, *, ax: Axes | None = None) -> Axes:
    """Draw the part's beads in the colour of their time. ``ax`` needs ``projection="3d"``."""
    if not isinstance(path, Toolpath):
        raise InputError(f"toolpath draws what fa.read_gcode returns, not {type(path).__name__}")
    if ax is None:
        ax = plt.figure(layout="constrained").add_subplot(projection="3d")
    if not isinstance(ax, Axes3D):
        raise InputError('a toolpath needs axes with projection="3d"')
    beads = path.beads
    layer = np.rint(beads.end[2] / np.median(beads.heights)).astype(int)
    shown = (layer - layer.min()) % (1 + len(layer) // _MOST_BEADS) == 0
    ends = np.array([beads.start, beads.end])[..., shown].transpose(2, 0, 1)
    lines = Line3DCollection(ends, array=beads.times[0, shown], linewidths=0.6)
    ax.add_collection(lines)
    low, high = ends.min(axis=(0, 1)), ends.max(axis=(0, 1))
    margin = 0.02 * (high - low).max()
    for name, a, b in zip("xyz", low - margin, high + margin, strict=True):
        ax.set(**{f"{name}lim": (a, b), f"{name}label": f"{name} (mm)"})
    ax.set_box_aspect(high - low + 2 * margin, zoom=0.9)
    ax.locator_params(nbins=4)
    ax.figure.colorbar(lines, ax=ax, label="time (s)", shrink=0.6, pad=0.1)
    return ax
