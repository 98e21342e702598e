"""Straight-line code for one small program, with the structure of its factor carried through."""
