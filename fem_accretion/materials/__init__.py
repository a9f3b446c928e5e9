"""Strain energies, and the stresses and tangents that follow from them."""
