"""Soft distances: sums over all walks, by the same elimination with + and × in place of min and +."""
