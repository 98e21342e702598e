"""Run an approximation forward in time."""
