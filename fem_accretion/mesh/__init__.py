"""Reference cells, the user's mesh, and the geometry of moving fronts."""
