"""Finite elements for solids that grow and wear away at their surface."""
