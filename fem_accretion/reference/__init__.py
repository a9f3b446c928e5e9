"""Semi-analytical solutions, which share no code with the finite elements and so can judge them."""

from fem_accretion.reference.solution import TubeSolution, TubeState, tube

__all__ = ["TubeSolution", "TubeState", "tube"]
