"""SciPy's BLAS and LAPACK on parts of a matrix, and without the GIL, which its wrappers hold."""

import ctypes
from collections.abc import Callable

from numba.extending import get_cython_function_address

_ONE, _MINUS_ONE = (ctypes.byref(ctypes.c_double(value)) for value in (1.0, -1.0))


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrsm = _routine("blas", "dtrsm", 11)
_dsyrk = _routine("blas", "dsyrk", 10)
_dgemm = _routine("blas", "dgemm", 13)


def _count(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


class Lower:
    """The lower triangle of a square matrix, stored by columns at an address.

    The methods are the steps of Cholesky's elimination of the columns from ``a`` up to ``b``.
    """

    def __init__(self, address: int, size: int) -> None:
        self._address, self._size, self._stride = address, size, _count(size)

    def _from(self, row: int, column: int) -> tuple[int, object]:
        return self._address + 8 * (row + column * self._size), self._stride

    def factor(self, a: int, b: int) -> bool:
        """Their block on the diagonal. False if it is not positive definite."""
        failed = ctypes.c_int()
        _dpotrf(b"L", _count(b - a), *self._from(a, a), ctypes.byref(failed))
        return not failed.value

    def divide(self, a: int, b: int, first: int, last: int) -> None:
        """Some of their rows below that block."""
        sizes = _count(last - first), _count(b - a)
        _dtrsm(b"R", b"L", b"T", b"N", *sizes, _ONE, *self._from(a, a), *self._from(first, a))

    def update(self, a: int, b: int, first: int, last: int) -> None:
        """Some later columns."""
        sizes, own = (_count(last - first), _count(b - a)), self._from(first, a)
        _dsyrk(b"L", b"N", *sizes, _MINUS_ONE, *own, _ONE, *self._from(first, first))
        if last < self._size:
            rows, below, target = _count(self._size - last), self._from(last, a), (last, first)
            _dgemm(b"N", b"T", rows, *sizes, _MINUS_ONE, *below, *own, _ONE, *self._from(*target))
