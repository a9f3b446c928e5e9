"""Linear solvers that work from cell matrices and reuse their work as the body changes."""

from .cells import CellMatrices, SingularError, assemble
from .factor import Factor

__all__ = ["CellMatrices", "Factor", "SingularError", "assemble"]
