"""A drop-in for scipy.sparse.csgraph: its shortest paths run here, and every other name is SciPy's own."""

from typing import Any

import scipy.sparse.csgraph

from fw_tensor.compat.csgraph import NegativeCycleError, bellman_ford, dijkstra, floyd_warshall, johnson, shortest_path

__all__ = ["NegativeCycleError", "bellman_ford", "dijkstra", "floyd_warshall", "johnson", "shortest_path"]


def __getattr__(name: str) -> Any:
    if name not in scipy.sparse.csgraph.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(scipy.sparse.csgraph, name)
