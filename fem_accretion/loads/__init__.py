"""Forces and constraints."""
