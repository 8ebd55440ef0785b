"""Wide vectors as values inside kernels."""
