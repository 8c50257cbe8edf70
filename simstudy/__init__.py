"""Simulation studies on correlated data."""
