"""Keeping BLAS to one thread while the solver works.

Its products are many and small, and NumPy and SciPy each bring a pool of threads that spin
while the other works. With the default pools a run takes up to twice as long.
"""

import threading
from contextlib import ContextDecorator, ExitStack
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneThread(ContextDecorator):
    """The limit belongs to the process, so the first user sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(_pools().limit(limits=1))
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


one_thread = _OneThread()
