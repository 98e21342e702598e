"""Exact sampling in continuous time, one event after another."""
