"""Kernels with loops, one for each kind of operation. They serve any program at once."""
