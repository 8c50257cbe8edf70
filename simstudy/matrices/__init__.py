"""Read, check and repair a user's matrix."""
