"""Formats that name themselves and declare their nodes. Each reader gives a `Listing`."""
