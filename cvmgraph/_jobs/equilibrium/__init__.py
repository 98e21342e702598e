"""Inference on a factor graph."""
