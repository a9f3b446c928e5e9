"""The growth step, Newton's method and the linear solvers."""
