"""Starts the processes of a cluster on this machine, and ends them all as soon as one fails."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from enum import IntEnum

from fw_tensor.errors import BackendError, Error, PeerLostError
from fw_tensor.machine.resources import LOOPBACK, usable_cores

LAUNCHED = "FW_TENSOR_LAUNCHED"
ERROR_PREFIX = "fw-tensor: error: "


class Failure(IntEnum):
    """How a process ended, from the likeliest first cause to the least."""

    OWN_ERROR, SIGNAL, LOST_PEER, ABORT, OTHER = range(5)


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return f"{LOOPBACK}:{probe.getsockname()[1]}"


def child_environment(count: int) -> dict[str, str]:
    direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    devices = {"JAX_PLATFORMS": "cpu"} if count > 1 else {}  # several processes cannot each take every GPU
    return {**devices, **direct, LAUNCHED: "1", "FW_TENSOR_THREADS": str(max(usable_cores() // count, 1))}


def end_with_launcher() -> None:
    """In a launched process, standard input closes when the launcher ends, however it does."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(1)

    if os.environ.get(LAUNCHED):
        threading.Thread(target=watch, daemon=True).start()


def _failure(rank: int, code: int, log: str) -> tuple[Failure, str]:
    if code < 0:
        kind = Failure.ABORT if -code == signal.SIGABRT else Failure.SIGNAL  # JAX aborts when a peer is gone
        return kind, f"process {rank} was ended by {signal.Signals(-code).name}"
    kinds = {Error.exit_code: Failure.OWN_ERROR, PeerLostError.exit_code: Failure.LOST_PEER}
    if code in kinds and (message := log.partition(ERROR_PREFIX)[2].partition("\n")[0]):
        return kinds[code], message
    return Failure.OTHER, f"process {rank} ended with code {code}: {log[-300:].strip()}"


def _cause(codes: Sequence[int | None], logs: Sequence[str]) -> str:
    """The first failure, not what the other processes made of it."""
    return min(_failure(rank, code, logs[rank]) for rank, code in enumerate(codes) if code)[1]


def launch(words: Sequence[str], count: int) -> None:
    command = [sys.executable, "-m", "fw_tensor", *words, "--coordinator", free_address(), "--processes", str(count)]
    with ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile("w+", errors="replace")) for _ in range(count)]
        processes = []
        for rank, file in enumerate(files):
            process = subprocess.Popen(
                [*command, "--process-id", str(rank)], stdin=subprocess.PIPE, stderr=file, env=child_environment(count)
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        while None in (codes := [process.poll() for process in processes]) and not any(codes):
            time.sleep(0.05)
        for file in files:
            file.seek(0)
        logs = [file.read() for file in files]
    if any(codes):
        raise BackendError(f"{_cause(codes, logs)}; no result was written")
    sys.stderr.writelines(line for line in logs[0].splitlines(keepends=True) if line.startswith("fw-tensor: "))
