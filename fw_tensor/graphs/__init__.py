"""The graph with its labels, weights and table of edges, and the ways to make one."""
