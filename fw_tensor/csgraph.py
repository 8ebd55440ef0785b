"""A drop-in for scipy.sparse.csgraph: its shortest paths run here, and every other name is SciPy's own."""

import scipy.sparse.csgraph
from scipy.sparse.csgraph import *  # noqa: F403

from fw_tensor.compat.csgraph import (  # noqa: F401
    NegativeCycleError,
    bellman_ford,
    dijkstra,
    floyd_warshall,
    johnson,
    shortest_path,
    yen,
)

__all__ = list(scipy.sparse.csgraph.__all__)
