"""Readers of files.

A network goes from a `Source` through `tables` or `formats` to a `Listing`, and `assembly` makes a
graph of that. Starts, observations and recordings are tables too.
"""
