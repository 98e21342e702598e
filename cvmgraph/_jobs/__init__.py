"""One room for each job: its entry point, its algorithm, its own kernels and its result."""
