"""Long times: the state on which a run settles, its stability, and where that is lost."""
