"""The layout of the dataset; writing, loading and merging it."""
