"""Runs compiled PTX in NumPy, with an array lane for each thread. It is evidence, and not a run on a GPU."""
