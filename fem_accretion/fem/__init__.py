"""The body, and integrals over its live cells."""
