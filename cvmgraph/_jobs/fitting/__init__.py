"""Fit the parameters of a model to observed runs, by maximum likelihood."""
