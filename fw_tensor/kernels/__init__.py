"""From Python to machine code: kernels are declared in Python, compiled when the package is built, and loaded."""
