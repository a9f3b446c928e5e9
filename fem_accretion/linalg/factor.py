"""The choice among the linear solvers."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ..arrays import Array
from .banded import Band, BandedCholesky
from .cells import CellMatrices
from .memory import installed_bytes
from .multifrontal import Multifrontal
from .multigrid import Multigrid, Stalled
from .pivoting import PivotingLU
from .threads import one_thread

# A band wins while it is this narrow, or while its whole factorisation is this cheap.
_NARROW = 110
_SMALL_FLOPS = 1.5e8
# Per entry of a cell matrix: twice the flops that last as long as multigrid's setup and four
# solves. The margin is for the exact answer and the test of stability that a factor gives.
_MULTIGRID_FLOPS = 3e4
# What a factor may take while there is another way, and what it may take if there is none.
_COMFORTABLE_BYTES = 3 * 2**30
_COMFORTABLE_SHARE = 0.4
_GREATEST_SHARE = 0.75

Method = Literal["banded", "multifrontal", "multigrid"]


class Factor:
    """The inverse of a sum of cell matrices, kept up to date as the cells change.

    Parameters
    ----------
    method
        The method to try first. By default it is chosen from estimates of time and memory.
    memory
        The bytes that the machine has; by default they are looked up.

    Attributes
    ----------
    definite
        True if the Cholesky factorisation succeeded. False if it did not, so that a pivoting
        LU stands in for it. None if multigrid is in use and cannot tell.
    kind
        ``"empty"``, ``"banded"``, ``"multifrontal"``, ``"multigrid"`` or ``"lu"``. It changes
        during `solve`, as does `definite`, if multigrid stalls.
    """

    def __init__(self, method: Method | None = None, memory: float | None = None) -> None:
        self.definite: bool | None = True
        self.kind = "empty"
        self._method, self._memory = method, memory
        self._solve: Callable[[Array], Array] = np.copy
        self._band: Band | None = None
        self._too_wide_at = np.inf
        self._multifrontal: Multifrontal | None = None
        self._stalled = False

    @one_thread
    def update(
        self, groups: Sequence[CellMatrices], unknowns: Array, modes: Callable[[], Array]
    ) -> None:
        """Make this the inverse of the sum of the matrices in `groups`.

        `unknowns` are the sorted ids that occur in the groups, and give the order of vectors.
        `modes` returns the rigid motions, ``(len(unknowns), r)``; only multigrid calls it.
        """
        groups = [group for group in groups if group.dofs.size]
        self._groups, self._unknowns = groups, unknowns
        # The old factor is let go first, so that two are never in memory together.
        self.definite, self.kind, self._solve = True, "empty", np.copy
        if not len(unknowns):
            self._multifrontal = None
        elif band := self._narrow_band():
            self._multifrontal = None
            cholesky = BandedCholesky(band, groups)
            self._adopt("banded", cholesky.definite, cholesky.solve, band.order)
        else:
            self._multifrontal = direct = self._multifrontal or Multifrontal()
            direct.analyse(groups, unknowns)
            if not (self._prefers_multigrid(direct) and self._start_multigrid(direct, modes)):
                self._factor(direct)

    def release(self) -> None:
        """Let go of the cell matrices. An `update` must come before the next `solve`."""
        self._groups, self._solve = [], np.copy

    def solve(self, b: Array) -> Array:
        """The solution for the right-hand side `b`, in the order of the unknowns.

        Raises `SingularError` if even LU fails, and `MemoryError` if multigrid stalls on a
        matrix whose factor would not fit.
        """
        try:
            return self._solve(b)
        except Stalled:
            self._stalled = True
        # Outside the handler, whose traceback would keep the hierarchy in memory.
        assert self._multifrontal is not None
        self._factor(self._multifrontal)
        return self._solve(b)

    def _narrow_band(self) -> Band | None:
        """The band of the matrix, if that is the best way to factor it."""
        size = len(self._unknowns)
        if self._band is not None and self._band.fits(self._groups):
            return self._band
        self._band = None
        # A body that was too wide is not measured again until its size has changed by much.
        if self._method not in (None, "banded") or 0.7 < size / self._too_wide_at < 1.5:
            return None
        band = Band(self._groups, self._unknowns)
        if self._method or band.width <= _NARROW or size * band.width**2 <= _SMALL_FLOPS:
            self._band, self._too_wide_at = band, np.inf
        else:
            self._too_wide_at = size
        return self._band

    def _installed(self) -> float:
        if self._memory is None:
            self._memory = installed_bytes()
        return self._memory

    def _comfortable(self) -> float:
        return min(_COMFORTABLE_BYTES, _COMFORTABLE_SHARE * self._installed())

    def _prefers_multigrid(self, direct: Multifrontal) -> bool:
        tree = direct.tree
        needed = tree.factor_bytes + tree.working_bytes
        if needed > _GREATEST_SHARE * self._installed():
            return True
        if self._stalled or self._method == "multifrontal":
            return False
        entries = sum(group.dofs.size * group.dofs.shape[1] for group in self._groups)
        slow = tree.flops > _MULTIGRID_FLOPS * entries
        return self._method == "multigrid" or slow or needed > self._comfortable()

    def _start_multigrid(self, direct: Multifrontal, modes: Callable[[], Array]) -> bool:
        direct.release()
        try:
            self._solve = Multigrid(self._groups, self._unknowns, modes()).solve
        except Stalled:
            return False
        self.definite, self.kind = None, "multigrid"
        return True

    def _factor(self, direct: Multifrontal) -> None:
        tree = direct.tree
        needed = tree.factor_bytes + tree.working_bytes
        if needed > _GREATEST_SHARE * self._installed():
            raise MemoryError(
                f"factoring {tree.size:,} unknowns needs {needed / 2**30:.3g} GB of the "
                f"{self._installed() / 2**30:.3g} GB here, and multigrid does not converge, as "
                "happens when a material is nearly incompressible or the body is unstable; "
                "use a coarser mesh, a lower bulk modulus or a machine with more memory"
            )
        self._solve = np.copy
        definite = direct.factor(spare_bytes=self._comfortable() - needed)
        self._adopt("multifrontal", definite, direct.solve, tree.order)

    def _adopt(
        self, kind: str, definite: bool, solve: Callable[[Array], Array], order: Array
    ) -> None:
        """Use a Cholesky factor if it succeeded, and otherwise LU in the same order."""
        if not definite:
            kind, solve = "lu", PivotingLU(self._groups, self._unknowns, order).solve
        self.definite, self.kind, self._solve = definite, kind, solve
