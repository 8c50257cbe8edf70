"""From a factor to data."""
