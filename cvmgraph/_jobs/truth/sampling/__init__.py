"""Monte Carlo: many runs side by side, with one bit for each run and state."""
