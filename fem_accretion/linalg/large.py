"""The choice between the two compiled solvers. It rests on counts, and never on a clock."""

from collections.abc import Callable, Sequence

from ..arrays import Array
from .cells import CellMatrices, Stalled
from .incidence import Incidence
from .multifrontal import Multifrontal
from .multigrid import Multigrid

# For each entry of a cell matrix, the flops of a factorisation that last as long as one cycle of
# multigrid; and twice those of its setup and usual solves. The margin is for the exact answer and
# the test of stability that a factor gives.
_CYCLE_FLOPS, _MULTIGRID_FLOPS = 100, 6e3
#: While multigrid does well, a factor may take this much, or this much for each such entry.
_FREE_BYTES, _BYTES_PER_ENTRY = 2**29, 18
#: The share of the memory that it may take if multigrid is slow, and if that fails.
_COMFORTABLE, _GREATEST = 0.4, 0.75
#: Schur complements may take this share of the factor's bytes, or this many.
_SPARE_SHARE, _SPARE_BYTES = 0.5, 2**25


class Large:
    """A multifrontal factor, or multigrid where that is much faster or the factor too large."""

    def __init__(self, method: str | None, memory: float) -> None:
        self._method, self._memory = method, memory
        self.direct = Multifrontal()
        self._multigrid: Multigrid | None = None
        #: Whether multigrid has failed, or taken longer than a factor would.
        self._poor = False
        #: The entries of the cell matrices when multigrid was chosen, and the flops of a factor.
        self._chosen: tuple[int, float] | None = None

    def update(
        self,
        groups: Sequence[CellMatrices],
        unknowns: Array,
        modes: Callable[[], Array],
        precision: type,
    ) -> bool:
        """Take a new matrix. If True, `iterate` solves with it; if not, `factor` must follow."""
        self._cells, self._precision = Incidence(groups, unknowns), precision
        self._entries = sum(group.dofs.size * group.dofs.shape[1] for group in groups)
        if self._chosen is None or not 0.7 < self._entries / self._chosen[0] < 2:
            self.direct.analyse(self._cells)
            if not self._prefers_multigrid():
                return False
            self._chosen = self._entries, self.direct.tree.flops.sum()
            self._fits = self.direct.needed_bytes(precision) < _COMFORTABLE * self._memory / 2
            self.direct.release(everything=True)
        try:
            self._multigrid = Multigrid(self._cells, modes())
        except Stalled:
            return False
        return True

    def _prefers_multigrid(self) -> bool:
        needed = self.direct.needed_bytes(self._precision)
        if needed > _GREATEST * self._memory:
            return True
        if self._poor or self._method == "multifrontal":
            return False
        slow = self.direct.tree.flops.sum() * self.direct.share > _MULTIGRID_FLOPS * self._entries
        most = min(max(_FREE_BYTES, _BYTES_PER_ENTRY * self._entries), _COMFORTABLE * self._memory)
        return self._method == "multigrid" or slow or needed > most

    def release(self) -> None:
        """Let go of the cell matrices."""
        if self._multigrid and self._chosen and self._fits and self._method is None:
            entries, flops = self._chosen
            if (
                _CYCLE_FLOPS * self._multigrid.cycles * entries
                > _MULTIGRID_FLOPS * entries + 2 * flops
            ):
                self._poor, self._chosen = True, None
        self._multigrid = None
        vars(self).pop("_cells", None)
        self.direct.release(everything=False)

    def iterate(self, b: Array, accuracy: float) -> Array:
        """Solve by multigrid. If it raises `Stalled`, `factor` must follow."""
        assert self._multigrid is not None
        try:
            return self._multigrid.solve(b, accuracy)
        except Stalled:
            self._poor = True
            raise

    def factor(self) -> bool:
        """Make the direct factor. False if the matrix is not positive definite."""
        self._multigrid = self._chosen = None
        self.direct.analyse(self._cells)
        needed = self.direct.needed_bytes(self._precision)
        if needed > _GREATEST * self._memory:
            raise MemoryError(
                f"factoring {len(self._cells.unknowns):,} unknowns needs {needed / 2**30:.3g} GB of "
                f"the {self._memory / 2**30:.3g} GB here, and multigrid does not converge, as "
                "happens when a material is nearly incompressible or the body is unstable; "
                "use a coarser mesh, a lower bulk modulus or a machine with more memory"
            )
        spare = min(max(_SPARE_SHARE * needed, _SPARE_BYTES), _COMFORTABLE * self._memory - needed)
        return self.direct.factor(self._precision, spare)
