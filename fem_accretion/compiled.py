"""Loops that Numba compiles. Import it late: a small body needs no compiler, and waits for none."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic

from .arrays import Array

# Sums may be reordered for the vector unit. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk if there is a place for it.

    The function runs without the GIL, and checks no index. The length of a tuple is known to the
    compiler, so a small size is passed as `constant`, and loops over it are unrolled.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of compiled functions."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def constant(size: int) -> tuple[int, ...]:
    """A tuple of this length."""
    return (0,) * size


#: An index that cannot be negative. Numba tests any other, which keeps a loop from vectorising.
at: Any = numba.uint64


@intrinsic(prefer_literal=True)
def _on_stack(_: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        number = context.get_data_type(types.float64)
        return cgutils.alloca_once(builder, number, size=size.literal_value)

    known = isinstance(size, types.IntegerLiteral)
    return (types.CPointer(types.float64)(size), generate) if known else None


@intrinsic
def _pointer(_: Any, address: Any, like: Any) -> Any:
    kind = types.CPointer(like.dtype)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(address, like), generate


#: ``scratch(n)`` is room for a literal count of floats, which the compiler may keep in registers.
scratch: Any = _on_stack
#: ``pointer(address, like)`` is the data of another array, of the type of ``like``.
pointer: Callable[[int, Array], Any] = _pointer  # type: ignore[assignment]
