"""Several processes as one JAX runtime. Every use of JAX's private distributed interface is in this file."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fw_tensor.errors import PeerLostError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import LOOPBACK

CELLS_PER_MESSAGE = 1 << 18
HEARTBEAT_SECONDS = 20  # after this much silence from one process, the others stop
WAIT_MILLISECONDS = 2**31 - 1  # a share may take days, and heartbeats notice a death


class Team:
    """This process's place among the others."""

    def __init__(self, coordinator: str, count: int, rank: int) -> None:
        from jax._src import distributed

        self.count, self.rank = count, rank
        is_local = coordinator.rpartition(":")[0] in (LOOPBACK, "localhost")
        jax.config.update("jax_enable_preemption_service", False)  # it would swallow a scheduler's SIGTERM
        jax.distributed.initialize(
            coordinator,
            count,
            rank,
            cluster_detection_method="deactivate",
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
            coordinator_bind_address=coordinator if is_local else None,
        )
        self._client: Any = distributed.global_state.client
        if is_local:
            self._keep_collectives_local()

    def _keep_collectives_local(self) -> None:
        """Left alone, they would listen on the address of the host's name."""
        from jax._src import xla_bridge
        from jax._src.lib import _jax

        collectives = _jax.make_gloo_tcp_collectives(self._client, hostname=LOOPBACK)
        xla_bridge.register_backend_factory("cpu", partial(xla_bridge.make_cpu_client, collectives), fail_quietly=False)

    def barrier(self, name: str) -> None:
        self._client.wait_at_barrier(name, WAIT_MILLISECONDS)

    def follow_first(self, name: str, opinion: str) -> str:
        """The opinion of process 0, for choices that could differ from host to host."""
        if self.rank == 0:
            self._client.key_value_set(name, opinion)
        return str(self._client.blocking_key_value_get(name, WAIT_MILLISECONDS))

    def add_up(self, name: str, values: Array) -> Array:
        """The sum of an array over all processes. It travels in parts, because a message has a limit on its size."""
        cells, total = values.ravel(), np.zeros(values.size, values.dtype)
        for first in range(0, len(cells), CELLS_PER_MESSAGE):
            part = slice(first, first + CELLS_PER_MESSAGE)
            self._client.key_value_set_bytes(f"{name} {first} {self.rank}", zlib.compress(cells[part].tobytes(), 1))
            for rank in range(self.count):
                message = self._client.blocking_key_value_get_bytes(f"{name} {first} {rank}", WAIT_MILLISECONDS)
                total[part] += np.frombuffer(zlib.decompress(message), values.dtype)
        return total.reshape(values.shape)


@contextmanager
def joined(coordinator: str, count: int, rank: int) -> Iterator[Team]:
    try:
        yield Team(coordinator, count, rank)
    except jax.errors.JaxRuntimeError as error:
        raise PeerLostError(f"process {rank} lost touch with the others ({str(error).splitlines()[0]})") from error


def grid_sharding() -> NamedSharding:
    """All devices as a grid that is as square as can be, which makes the panels shortest."""
    devices = np.array(jax.devices())
    columns = max(side for side in range(1, math.isqrt(len(devices)) + 1) if len(devices) % side == 0)
    return NamedSharding(Mesh(devices.reshape(-1, columns), ("rows", "columns")), PartitionSpec("rows", "columns"))
