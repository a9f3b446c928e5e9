"""Cell shapes, ready meshes, and the geometry of moving fronts."""
