"""Benchmarks: fw-tensor beside its peers in one run, with every answer checked outside the timer."""
