"""The package's errors and warnings."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any


class AccretionError(Exception):
    """The base of every error that the package raises.

    One that ends a `solve` carries the states reached in ``result``.
    """

    result: Any = None


class InputError(AccretionError, ValueError):
    """The problem, a value or a file is wrong. The message names the cause."""


class SolveError(AccretionError):
    """A run cannot go on.

    Attributes
    ----------
    time
        The time at which it failed.
    cause
        Why, in words.
    result
        A `Result` with the states reached before it.
    """

    def __init__(self, cause: str, time: float = float("nan"), result: Any = None) -> None:
        super().__init__(cause, time)
        self.cause = cause
        self.time = time
        self.result = result

    def __str__(self) -> str:
        return f"at t = {self.time:.6g}: {self.cause}"


class GrowthError(SolveError):
    """Material cannot be added or removed as asked. A shorter step may succeed."""


class AccretionWarning(UserWarning):
    """The work went on, but something about it should be known."""


class StabilityWarning(AccretionWarning):
    """An equilibrium is unstable: a real body would not stay in it."""


_MUTED = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Without the package's warnings, in this thread alone. No filter is changed."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[Warning] = AccretionWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    import inspect

    if _MUTED.get():
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def unknown(
    kind: str, name: object, known: Iterable[str], owner: str = "the mesh has"
) -> InputError:
    """The error for a name that is not among the known ones."""
    listed = ", ".join(f'"{each}"' for each in known) or "none"
    return InputError(f'no {kind} "{name}"; {owner} {listed}')
