"""`sweep`: one function on many inputs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, warn
from .task import describe
from .workers import ExecutorLike, Workers


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs of a `sweep`.

    Attributes
    ----------
    values
        What the function returned, in the order of the inputs; None where it failed.
    errors
        The exception of each failed run, by its index. A `SolveError` keeps its ``result``.
    """

    values: list[Any]
    errors: dict[int, BaseException]

    def __repr__(self) -> str:
        return f"Sweep({len(self.values)} runs, {len(self.errors)} failed)"


def sweep(
    function: Callable[[Any], Any], inputs: Iterable[Any], *, executor: ExecutorLike = "processes"
) -> Sweep:
    """Call a function on each input, side by side. A run that fails loses no other.

    Failures are summed up in one `AccretionWarning`, and the runs' own warnings are repeated.

    Parameters
    ----------
    function
        Of one input. Lambdas and closures will do, as will problems and states for inputs and
        values.
    executor
        "processes" for one local process on each core, a number of local processes, "serial" for
        this process, or any `concurrent.futures.Executor`, such as Dask's
        ``client.get_executor()``. An executor is left open.

    Examples
    --------
    >>> sweep(lambda x: x**2, [1, 2, 3], executor="serial").values
    [1, 4, 9]
    """
    if not callable(function):
        raise InputError(f"sweep needs a function of one input first, not {function!r}")
    if not isinstance(inputs, Iterable) or isinstance(inputs, str):
        raise InputError(f"the inputs must be a list, with one entry for each run, not {inputs!r}")
    with Workers(executor) as workers:
        outcomes = workers.map(function, list(inputs))
    if workers.trouble:
        warn(workers.trouble)
    for k, outcome in enumerate(outcomes):
        outcome.repeat_warnings(f"run {k}: ")
    errors = {k: each.error for k, each in enumerate(outcomes) if each.error is not None}
    if errors:
        first = min(errors)
        warn(
            f"{len(errors)} of {len(outcomes)} runs failed, and their values are None; see "
            f".errors. Run {first} ended with {describe(errors[first])}"
        )
    return Sweep([outcome.value for outcome in outcomes], errors)
