"""Performance measures with Monte Carlo errors."""
