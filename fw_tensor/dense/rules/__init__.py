"""The rules that all back ends share, in the array operations that NumPy, JAX and PyTorch have in common."""
