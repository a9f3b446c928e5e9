"""A film of the growth."""

import os
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..errors import InputError
from ..io.atomic import replacing
from ..model.internal import kinematics_of
from ..model.result import Result
from .bodies import field_skin
from .lines import as_result
from .quantities import parse_one
from .scene import Scene


def animate(
    result: Result,
    quantity: str = "von_mises",
    path: str | os.PathLike[str] | None = None,
    *,
    ax: Axes | None = None,
    layers: bool = True,
    limits: tuple[float, float] | None = None,
    magnify: float = 1.0,
    frames: int = 50,
    fps: float = 10.0,
    axes: str | None = None,
) -> Axes:
    """Draw `field` for state after state, on fixed axes and one colour scale.

    The axes that it returns hold Matplotlib's animation, as ``ax.animation``.

    Parameters
    ----------
    path
        A .gif file to write.
    frames
        The most states to show. They are spread evenly, from the first to the last.
    fps
        Frames a second.
    """
    result = as_result(result, "animate")
    _check(path, frames, fps)
    chosen = np.linspace(len(result) - 1, 0, min(frames, len(result))).round().astype(int)[::-1]
    states, kinematics = [result[int(k)] for k in chosen], kinematics_of(result.final)
    shown = parse_one(quantity, kinematics, axes)
    skins = [field_skin(state, shown, magnify) for state in states]
    scene = Scene(skins, kinematics, shown, limits, layers)
    stage: Any = scene.stage(ax, shown.label, magnify)
    figure = stage.figure.figure
    drawn: list[Artist] = []

    def show(number: int) -> list[Artist]:
        for artist in drawn:
            artist.remove()
        drawn[:] = scene.draw(stage, number)
        stage.set_title(f"t = {states[number].time:.6g}")
        return drawn

    # The layout is settled once, or the axes would shift from frame to frame.
    show(len(states) - 1)
    figure.draw_without_rendering()
    figure.draw_without_rendering()
    stage.set_autoscale_on(False)
    if ax is None:
        figure.set_layout_engine("none")
    stage.animation = FuncAnimation(figure, show, len(states), interval=1000 / fps)
    if path is not None:
        with TemporaryDirectory() as folder, replacing(path) as stream:
            stage.animation.save(draft := Path(folder, "film.gif"), writer=PillowWriter(fps=fps))  # type: ignore[arg-type]
            stream.write(draft.read_bytes())
    return stage


def _check(path: str | os.PathLike[str] | None, frames: Any, fps: Any) -> None:
    if not isinstance(frames, Integral) or int(frames) < 1:
        raise InputError(f"frames must be a whole number, 1 or more, not {frames!r}")
    if not isinstance(fps, Real) or not 0 < float(fps) <= 100:
        raise InputError(f"fps must be above 0 and at most 100, not {fps!r}")
    if path is None:
        return
    if Path(path).suffix.lower() != ".gif":
        raise InputError(
            f"{path} must end in .gif; for other formats leave out the path and call "
            "ax.animation.save"
        )
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise InputError(f"{path} must be a file in a folder that exists")
