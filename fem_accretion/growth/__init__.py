"""Adding and removing material."""
