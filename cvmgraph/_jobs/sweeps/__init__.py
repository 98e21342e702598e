"""Runs over a grid of parameters and seeds, which can be spread out, stopped and resumed."""
