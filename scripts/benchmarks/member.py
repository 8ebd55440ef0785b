"""One of the processes that `transforms` times: `member COORDINATOR COUNT RANK` prints its median seconds."""

import os
import sys

import jax
import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import fw_tensor as fw
from benchmarks.harness import medians, random_matrix
from fw_tensor.dense.jax.hosts import grid_sharding, joined

# Threads inherit this, so XLA's own cannot use a second core either.
cores = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, [cores[int(sys.argv[3]) % len(cores)]])

with joined(sys.argv[1], *map(int, sys.argv[2:])) as team:
    weights = random_matrix(4096, "float32")
    sharded = jax.make_array_from_callback(weights.shape, grid_sharding(), weights.__getitem__)

    def check(distances):
        (share,) = distances.addressable_shards
        expected = dijkstra(csgraph_from_dense(weights, null_value=np.inf), indices=share.index[0].start or 0)
        np.testing.assert_allclose(np.asarray(share.data)[0], expected[share.index[1]], rtol=1e-5)
        team.barrier("checked")

    print(medians({"solve": lambda: fw.floyd_warshall(sharded).block_until_ready()}, check, 3)["solve"])
