"""Roots of a covariance, one method a file."""
