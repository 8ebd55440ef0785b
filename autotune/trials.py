"""One run of one candidate: compiled before the timer starts, waited for, and checked afterwards."""

import threading
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from autotune.problem import Problem
from fw_tensor.dense.cpu.microkernel import load_microkernel
from fw_tensor.dense.cpu.narrowing import Lanes, run_schedule
from fw_tensor.dense.cpu.tuning import design_for
from fw_tensor.dense.registry import backend_class, tunable
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.errors import StoppedError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.profiles import Knobs
from fw_tensor.machine.threads import Job, row_chunks
from fw_tensor.vectors.lanes import aligned_empty

LEVELS, MOST_DETOUR = 50, 20  # every weight fits int8


class RejectedError(Exception):
    """A candidate that works, but is out of the running."""


def known_graph(size: int, dtype: str) -> tuple[Array, Array]:
    """A complete graph and its distances. Shortest paths follow one hidden chain, so every pivot matters."""
    rng = np.random.default_rng(0)
    chain, level = rng.permutation(size), np.empty(size, np.int8)
    level[chain] = np.arange(size) * LEVELS // size
    weights, distances = np.empty((size, size), dtype), np.empty((size, size), np.int8)
    for rows in row_chunks(size, size):
        climb = level - level[rows, None]
        distances[rows] = np.maximum(climb, -2 * climb)
        weights[rows] = distances[rows] + rng.integers(1, MOST_DETOUR, climb.shape, np.int8)
    for cells in ((chain[:-1], chain[1:]), (chain[1:], chain[:-1]), (chain, chain)):
        weights[cells] = distances[cells]
    return weights, distances


class Runner(ABC):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def settings(self, knobs: Knobs) -> Settings:
        return tunable(self.problem.backend).resolve(
            Request.exactly(knobs), np.dtype(self.problem.dtype), self.problem.size
        )

    @abstractmethod
    def seconds(self, knobs: Knobs, cutoff: float) -> float:
        """A run may give up once it has taken `cutoff` seconds."""


class _Timed(Runner):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.weights, self.distances = known_graph(problem.size, problem.dtype)

    @abstractmethod
    def prepare(self, knobs: Knobs, job: Job) -> Any:
        """A compiled function that solves the graph, and returns once the device has finished."""

    def seconds(self, knobs: Knobs, cutoff: float) -> float:
        job = Job()
        solve, timer = self.prepare(knobs, job), threading.Timer(min(cutoff, 1e6), job.stop)
        timer.start()
        try:
            started = time.perf_counter()
            result = solve()
            seconds = time.perf_counter() - started
        except StoppedError:
            raise RejectedError(f"slower than {cutoff:.3g} s") from None
        finally:
            timer.cancel()
        if not np.array_equal(np.asarray(result.cpu() if hasattr(result, "cpu") else result), self.distances):
            raise ArithmeticError("its distances are wrong")
        return seconds


class CpuRunner(_Timed):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.matrix = aligned_empty(self.weights.shape, problem.dtype)
        run_schedule(
            self.weights[:100, :100].copy(),
            self._lanes({**problem.default, "block_size": 16, "kappa": 1}),
            "blocked",
            Job(),
        )

    def _lanes(self, knobs: Knobs) -> Lanes:
        settings = self.settings(knobs)
        return Lanes(design_for(np.dtype(self.problem.dtype), settings, may_be_negative=False), settings)

    def prepare(self, knobs: Knobs, job: Job) -> Any:
        lanes = self._lanes(knobs)
        load_microkernel(lanes.design)
        self.matrix[...] = self.weights

        def solve() -> Array:
            run_schedule(self.matrix, lanes, "blocked", job)
            return self.matrix

        return solve


class JaxRunner(_Timed):
    def __init__(self, problem: Problem) -> None:
        import jax

        super().__init__(problem)
        jax.config.update("jax_enable_x64", self.weights.itemsize == 8)
        self.on_device, self.jit = jax.device_put(self.weights).block_until_ready(), jax.jit
        self.programs: dict[Request, Any] = {}

    def prepare(self, knobs: Knobs, job: Job) -> Any:
        request = Request.exactly(knobs)
        if request not in self.programs:
            self.programs[request] = self.jit(backend_class("jax")(request).close).lower(self.on_device).compile()
        return lambda: self.programs[request](self.on_device).block_until_ready()


class TritonRunner(_Timed):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.on_device = backend_class("triton")().from_numpy(self.weights)
        self.compiled: set[Request] = set()

    def prepare(self, knobs: Knobs, job: Job) -> Any:
        backend = backend_class("triton")(Request.exactly(knobs), Job())
        if backend.request not in self.compiled:
            backend.close(self.on_device.clone())
            self.compiled.add(backend.request)
        matrix = self.on_device.clone()
        matrix[0, 0].item()  # reading a cell waits for all that was launched before

        def solve() -> Any:
            result = backend.close(matrix)
            result[0, 0].item()
            return result

        return solve


class TritonModel(Runner):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.reports: dict[object, Any] = {}

    def seconds(self, knobs: Knobs, cutoff: float) -> float:
        from autotune import audit, model

        target = str(self.problem.target)
        launches = audit.blocked_launches(self.problem.dtype, self.problem.size, self.settings(knobs), target)
        for launch in audit.distinct(model.of_the_schedule(launches))[::-1]:
            if (code := audit.code_of(launch)) not in self.reports:
                self.reports[code] = audit.audit(launch, target)
            if spilled := self.reports[code].spilled_bytes:
                raise RejectedError(f"the {self.reports[code].kernel} kernel spills {spilled} bytes")
        return model.modelled_seconds(launches, lambda launch: self.reports[audit.code_of(launch)], target)


def runner_for(problem: Problem) -> Runner:
    runners: dict[str, Any] = {
        "cpu": CpuRunner,
        "jax": JaxRunner,
        "triton": TritonModel if problem.target else TritonRunner,
    }
    runner: Runner = runners[problem.backend](problem)
    return runner
