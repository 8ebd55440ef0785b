"""Faces for code that was written for SciPy or NetworkX."""
