"""The `triton` back end: GPU kernels, their launches, and an audit of their machine code."""
