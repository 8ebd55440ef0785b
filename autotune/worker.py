"""Candidates run in a process of their own, so that a crash, a lack of memory or the deadline stops only them."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import astuple
from typing import IO, NamedTuple

from autotune.problem import Problem
from autotune.trials import RejectedError, runner_for
from fw_tensor.machine.profiles import Knobs

PROGRAM = "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from autotune.worker import serve; serve()"


class Reply(NamedTuple):
    state: str  # "timed", "pruned", "failed", or "late" if the deadline came first
    seconds: float = 0.0
    note: str = ""


def _forward(stream: IO[str], lines: "queue.SimpleQueue[str]", *, then_exit: bool = False) -> None:
    with stream:
        for line in stream:
            lines.put(line)
    if then_exit:  # the tuner is gone, perhaps killed
        os._exit(0)
    lines.put("")


def serve() -> None:
    replies, requests = os.fdopen(os.dup(1), "w"), queue.SimpleQueue[str]()
    os.dup2(2, 1)  # whatever a library prints must not look like a reply
    threading.Thread(target=_forward, args=(sys.stdin, requests), kwargs={"then_exit": True}, daemon=True).start()
    runner = runner_for(Problem(*json.loads(sys.argv[2])))
    while True:
        knobs, cutoff = json.loads(requests.get())
        try:
            reply = Reply("timed", runner.seconds(knobs, cutoff))
        except RejectedError as error:
            reply = Reply("pruned", note=str(error))
        except Exception as error:  # compilers and devices fail in their own ways, and each is one lost candidate
            reply = Reply("failed", note=f"{type(error).__name__}: {error}"[:300])
        print(json.dumps(reply), file=replies, flush=True)


class Worker:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._start()

    def _start(self) -> None:
        environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
        command = [sys.executable, "-c", PROGRAM, json.dumps(sys.path), json.dumps(astuple(self.problem))]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True
        )
        self._replies = queue.SimpleQueue[str]()
        threading.Thread(target=_forward, args=(self.process.stdout, self._replies), daemon=True).start()

    def run(self, knobs: Knobs, cutoff: float, deadline: float) -> Reply:
        """`deadline` is on the monotonic clock."""
        if time.monotonic() >= deadline:
            return Reply("late", note="out of time")
        if self.process.returncode is not None:
            self._start()
        with suppress(BrokenPipeError):
            print(json.dumps([knobs, cutoff]), file=self.process.stdin, flush=True)
        try:
            line = self._replies.get(timeout=max(deadline - time.monotonic(), 0))
        except queue.Empty:
            self.close()
            return Reply("late", note="out of time")
        if not line:
            self.close()
            return Reply("failed", note=f"its process ended with code {self.process.returncode}, perhaps out of memory")
        return Reply(*json.loads(line))

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            with suppress(BrokenPipeError):
                self.process.stdin.close()
