"""Linear solvers that work from cell matrices and reuse their work as the body changes."""

from .cells import CellMatrices, Pattern, SingularError, assemble
from .factor import Factor
from .memory import installed_bytes
from .threads import alone, in_parallel, one_thread

__all__ = [
    "CellMatrices",
    "Factor",
    "Pattern",
    "SingularError",
    "alone",
    "assemble",
    "in_parallel",
    "installed_bytes",
    "one_thread",
]
