"""The step in time, Newton's method, continuation, dynamics and stability."""
