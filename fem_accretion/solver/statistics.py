"""What a run cost."""

from dataclasses import dataclass


@dataclass
class Statistics:
    """Counts over a whole run."""

    #: Time steps, those to the times of births and removals included.
    steps: int = 0
    #: Newton iterations.
    iterations: int = 0
    #: Whole or partial factorisations, and uses of one.
    factorisations: int = 0
    linear_solves: int = 0
    #: Times that the loads or a step were cut.
    cutbacks: int = 0
    #: Linear solves that fell back on a pivoting LU.
    fallbacks: int = 0
    seconds: float = 0.0
