"""Staged construction: birth and death of the cells of a mesh."""
