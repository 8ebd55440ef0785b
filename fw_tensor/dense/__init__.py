"""Floyd-Warshall on dense matrices: one schedule, and a sub-package for each back end."""
