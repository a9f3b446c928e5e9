"""Saved states. docs/saving.md gives the format."""
