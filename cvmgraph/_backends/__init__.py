"""Back ends run a plan on flat arrays: NumPy to read, generated code for speed."""
