"""Marginals given observations."""
