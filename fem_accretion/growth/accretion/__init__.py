"""Accretion: layers of new cells on a moving front."""
