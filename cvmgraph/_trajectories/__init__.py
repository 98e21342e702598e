"""Runs under the user's labels, and their saved format."""
