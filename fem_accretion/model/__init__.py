"""The public objects: `Problem`, `solve`, `State`, `Result` and convergence studies."""
