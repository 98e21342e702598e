"""Ground truth by enumeration and by Monte Carlo, and comparisons with it."""
