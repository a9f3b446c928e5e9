"""How much memory a factor may take."""

import os
from contextlib import suppress
from pathlib import Path

_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def installed_bytes() -> int:
    """The machine's memory, or the limit of its container or of the process if that is lower.

    The memory free at the moment is not used: it would make the choice of method, and so the
    last digits of a result, depend on what else is running.
    """
    total = _ASSUMED_BYTES
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            total = min(total, limit)
    return total
