"""What is computed from a replicate."""
