"""Ablation: fronts that recede through cells."""
