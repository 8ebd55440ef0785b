"""METIS's nested dissection. It holds the GIL and takes no Ctrl-C, so for large graphs this file runs as a program."""

import io
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

APART_FROM_EDGES = 300_000


def _order_here(offsets: Any, neighbours: Any) -> Any:
    import pymetis

    index = pymetis.zero_copy_dtype()
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(offsets.astype(index), neighbours.astype(index)))
    return np.asarray(order, np.int32)


def _order_apart(offsets: Any, neighbours: Any, while_waiting: Callable[[], None]) -> Any:
    """None if no other process can do it."""
    request = io.BytesIO()
    np.savez(request, offsets=offsets, neighbours=neighbours)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    try:
        with subprocess.Popen([sys.executable, "-P", __file__], **pipes) as process:
            try:
                assert process.stdin
                process.stdin.write(request.getbuffer())
                while True:
                    try:
                        answer = process.communicate(timeout=0.1)[0]
                        return np.frombuffer(answer, np.int32) if len(answer) == 4 * (len(offsets) - 1) else None
                    except subprocess.TimeoutExpired:
                        while_waiting()
            finally:
                process.kill()
    except OSError:
        return None


def nested_dissection(offsets: Any, neighbours: Any, while_waiting: Callable[[], None]) -> Any:
    """The vertices in order of elimination, for a graph that lists each edge at both of its ends."""
    if not len(neighbours):
        return np.arange(len(offsets) - 1, dtype=np.int32)
    is_worth_a_process = len(neighbours) > APART_FROM_EDGES and sys.executable and not getattr(sys, "frozen", False)
    order = _order_apart(offsets, neighbours, while_waiting) if is_worth_a_process else None
    return _order_here(offsets, neighbours) if order is None else order


if __name__ == "__main__":
    sys.stdout.buffer.write(_order_here(**np.load(io.BytesIO(sys.stdin.buffer.read()))).tobytes())
