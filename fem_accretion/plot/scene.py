"""The axes, the colour scale and the outlines that one or more pictures of a body share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ..arrays import Array
from ..errors import InputError
from ..fem.kinematics import Kinematics
from .outlines import Outlines
from .quantities import Quantity, axis_names
from .skin import Skin
from .solid import Solid

#: The inks of the borders between layers and of the body's edges, and the widths of the two.
_ON_LIGHT, _ON_DARK, _EDGE = (0.1, 0.1, 0.1, 0.65), (1.0, 1.0, 1.0, 0.6), (0.1, 0.1, 0.1, 1.0)
_WIDTHS = (0.5, 0.8)
#: A body this many times wider than high has its colour bar below.
_WIDE = 2.2


class Scene:
    """Skins that are drawn to one scale."""

    def __init__(
        self,
        skins: list[Skin],
        kinematics: Kinematics,
        quantity: Quantity,
        limits: Any,
        layers: bool,
    ) -> None:
        self.kinematics, self.outlines = kinematics, [Outlines(skin) for skin in skins]
        filled = [skin for skin in skins if len(skin.values)]
        dim = len(skins[0].x)
        corners = [end(skin.x, axis=1) for skin in filled for end in (np.min, np.max)]
        corners = corners or [np.zeros(dim), np.ones(dim)]
        self.low, self.high = np.min(corners, axis=0), np.max(corners, axis=0)
        ends = [end(skin.values) for skin in filled for end in (np.min, np.max)] or [0.0]
        self.range = float(min(ends)), float(max(ends))
        low, high = _automatic(*self.range, quantity) if limits is None else _given(limits)
        self.given = limits is not None
        self.norm: Normalize = Normalize(low, high)
        self.cmap = _diverging(low, high) if quantity.signed else plt.get_cmap("viridis")
        extent = float((self.high - self.low).max())
        self.stride = max(each.stride(extent) for each in self.outlines) if layers else 0

    def stage(self, ax: Any, label: str, magnify: float) -> Axes:
        """Set up the axes and the colour bar."""
        size, solid = self.high - self.low, len(self.low) == 3
        wide = not solid and size[0] > _WIDE * size[1]
        place: dict[str, Any] = {"location": "bottom", "aspect": 35} if wide else {}
        if solid:
            place = {"shrink": 0.65, "pad": 0.12}
        if ax is None:
            ax = _new_axes(size, wide)
            if not solid and size[1] > size[0]:  # these are shares of the narrow axes' width
                tall = min(size[1] / size[0], 8)
                place = {"pad": 0.05 * tall, "fraction": 0.06 * tall}
        elif solid != (ax.name == "3d"):
            raise InputError(
                f'a body in "{self.kinematics.name}" needs axes '
                f'{"with" if solid else "without"} projection="3d"'
            )
        names = axis_names(self.kinematics) if self.kinematics.dim > 1 else ["x", "y"]
        note = "" if magnify == 1 else f"  (motion × {magnify:g})"
        ax.set_xlabel(f"${names[0]}${note}")
        ax.set_ylabel(f"${names[1]}$")
        if solid:
            _frame_solid(ax, self.low, self.high)
        else:
            margin = 0.02 * size.max()
            ax.update_datalim([self.low - margin, self.high + margin])
            ax.margins(0.01)
            ax.set_aspect("equal")
        self._colour_bar(ax, label, place)
        return ax

    def _colour_bar(self, ax: Any, label: str, place: dict[str, Any]) -> None:
        (least, greatest), norm = self.range, self.norm
        assert norm.vmin is not None and norm.vmax is not None
        slack = 1e-3 * (norm.vmax - norm.vmin)
        below, above = least < norm.vmin - slack, greatest > norm.vmax + slack
        bar = ax.figure.colorbar(
            ScalarMappable(norm, self.cmap),
            ax=ax,
            label=label,
            extend=("neither", "min", "max", "both")[int(below) + 2 * int(above)],
            **place,
        )
        bar.formatter.set_powerlimits((-3, 4))
        if least == greatest and not self.given:
            bar.set_ticks([least], labels=[f"{least:.6g}"])

    def draw(self, ax: Any, number: int) -> list[Artist]:
        """Draw one of the skins."""
        outlines = self.outlines[number]
        skin, edges = outlines.skin, outlines.edges
        if not len(skin.values):
            return []
        borders = outlines.borders(self.stride) if self.stride else edges[:0]
        under = self.cmap(self.norm(skin.values[skin.rims[0, borders]]))
        dark = under[:, :3] @ [0.3, 0.6, 0.1] < 0.36
        inks = np.where(dark[:, None], _ON_DARK, _ON_LIGHT), np.tile(_EDGE, (len(edges), 1))
        if len(skin.x) == 3:
            rims, widths = (
                np.hstack([borders, edges]),
                np.repeat(_WIDTHS, [len(borders), len(edges)]),
            )
            solid = Solid(skin, rims, np.vstack(inks), widths, self.cmap, self.norm)
            return [Axes.add_collection(ax, solid, autolim=False)]
        mesh = Triangulation(skin.x[0], skin.x[1], skin.triangles.T)
        colours = ax.tripcolor(
            mesh, skin.values, shading="gouraud", cmap=self.cmap, norm=self.norm, rasterized=True
        )
        lines = [
            LineCollection(list(outlines.segments(rims)), colors=ink, linewidths=width, gid=name)
            for name, rims, ink, width in zip(
                ("layers", "edges"), (borders, edges), inks, _WIDTHS, strict=True
            )
        ]
        return [colours, *(ax.add_collection(each) for each in lines)]


def _diverging(low: float, high: float) -> ListedColormap:
    """Blue to red with white at zero, whatever the limits, and without the nearly black ends."""
    shares = 0.5 + 0.44 * np.linspace(low, high, 255) / max(-low, high)
    return ListedColormap(plt.get_cmap("RdBu_r")(shares))


def _automatic(least: float, greatest: float, quantity: Quantity) -> tuple[float, float]:
    reach = max(-least, greatest) or 1.0
    if quantity.signed:
        return -reach, reach
    if quantity.magnitude:
        return 0.0, reach
    return (least, greatest) if least < greatest else (least - reach / 10, least + reach / 10)


def _given(limits: Any) -> tuple[float, float]:
    try:
        low, high = (float(each) for each in limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"limits must be two finite numbers, the lower first, not {limits!r}")
    return low, high


def _new_axes(size: Array, wide: bool) -> Axes:
    if len(size) == 3:
        return plt.figure(figsize=(6.4, 4.8), layout="constrained").add_subplot(projection="3d")
    width, height = size * min(6.0 / size[0], 3.9 / size[1])
    figsize = (width + 0.9, height + 1.7) if wide else (max(width, 1.0) + 1.9, height + 0.9)
    return plt.subplots(figsize=figsize, layout="compressed")[1]


def _frame_solid(ax: Any, low: Array, high: Array) -> None:
    size = np.maximum(high - low, 0.1 * (high - low).max())
    ends = (low + high)[:, None] / 2 + np.outer(size, [-0.52, 0.52])
    ax.set(xlim=ends[0], ylim=ends[1], zlim=ends[2], zlabel="$z$")
    ax.set_box_aspect(size, zoom=0.92)
    for axis, share in zip((ax.xaxis, ax.yaxis, ax.zaxis), size / size.max(), strict=True):
        bins = max(round(5 * share), 2)
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
        if share < 0.3:  # a short axis has room for its two ends only
            first, last = sorted(axis.get_view_interval())
            ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(first, last)
            axis.set_ticks(ticks[(first <= ticks) & (ticks <= last)][[0, -1]])
        axis.set_tick_params(pad=0, labelsize="small")
        axis.labelpad = 0 if axis is ax.zaxis else 9 * share - 1
        axis.set_pane_color((1, 1, 1, 0))
    ax.grid(False)
