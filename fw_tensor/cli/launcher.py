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

from fw_tensor.errors import BackendError
from fw_tensor.machine.resources import usable_cores

LOOPBACK = "127.0.0.1"
LAUNCHED = "FW_TENSOR_LAUNCHED"
ERROR_PREFIX = "fw-tensor: error: "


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


def _cause(codes: Sequence[int | None], logs: Sequence[str]) -> str:
    """The first failure, not what the other processes made of it."""
    causes = []
    for rank, (code, log) in enumerate(zip(codes, logs, strict=True)):
        message = log.partition(ERROR_PREFIX)[2].partition("\n")[0]
        if message:
            causes.append((2 if "lost touch" in message else 0, message))
        elif code and code < 0:
            rank_of_cause = 3 if -code == signal.SIGABRT else 1
            causes.append((rank_of_cause, f"process {rank} was ended by {signal.Signals(-code).name}"))
        elif code:
            causes.append((4, f"process {rank} ended with code {code}: {log[-300:].strip()}"))
    return min(causes)[1]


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
