"""Finds what would be races on a GPU, from the addresses that programs touch in Triton's interpreter.

Programs of one launch run in any order, so none may write what another reads or writes. The warps of one
program drift apart too, so it needs a barrier between a store and any other use of those cells. The one
exception is the store of the very cells that were loaded once before: that is a thread's own update.
"""

from collections import defaultdict
from contextlib import contextmanager
from unittest import mock

import numpy as np
import torch
from triton.runtime import interpreter


class RaceError(AssertionError):
    pass


class LaunchLog:
    def __init__(self, name, tensors):
        self.name, self.faults = name, []
        self.bounds = [(t.data_ptr(), t.data_ptr() + t.numel() * t.element_size()) for t in tensors]
        self.programs = defaultdict(lambda: {"load": [], "store": [], "atomic": []})
        self.program, self.since_barrier = None, []

    def record(self, kind, pointers, mask):
        """Returns whether the access is safe to carry out."""
        cells = np.unique(pointers.data[np.broadcast_to(mask.data, pointers.data.shape).astype(bool)])
        if not len(cells):
            return True
        if not any(low <= cells[0] and cells[-1] < high for low, high in self.bounds):
            self.faults.append(f"a {kind} is out of bounds")
            return False
        if self.program != interpreter.interpreter_builder.grid_idx:
            self.program, self.since_barrier = interpreter.interpreter_builder.grid_idx, []
        met = [
            (other, old) for other, old in self.since_barrier if "store" in (kind, other) and np.isin(cells, old).any()
        ]
        if any(other == "store" for other, _ in met):
            self.faults.append(f"a program uses its own store again, in a {kind}, with no barrier between")
        elif len(met) > 1 or (met and not np.isin(cells, met[0][1]).all()):
            self.faults.append("a program overwrites its operands with no barrier between")
        self.since_barrier.append((kind, cells))
        self.programs[self.program][kind].append(cells)
        return True

    def check(self):
        def by_program(*kinds):
            parts = [[cells for kind in kinds for cells in log[kind]] for log in self.programs.values()]
            return np.concatenate(
                [np.empty(0, np.uint64), *(np.unique(np.concatenate(part)) for part in parts if part)]
            )

        cells, users = np.unique(by_program("load", "store", "atomic"), return_counts=True)
        shared = cells[users > 1]
        if np.isin(shared, by_program("store")).any():
            self.faults.append("one program writes what another reads or writes")
        if (np.isin(shared, by_program("atomic")) & np.isin(shared, by_program("load"))).any():
            self.faults.append("one program reads what another updates atomically")
        if self.faults:
            raise RaceError(f"{self.name}: {'; '.join(dict.fromkeys(self.faults))}")


@contextmanager
def race_audit():
    """Audits every launch inside the block, and yields the list of their logs."""
    builder, logs = interpreter.InterpreterBuilder, []
    launch, load, store, atomic = (
        interpreter.GridExecutor.__call__,
        builder.create_masked_load,
        builder.create_masked_store,
        builder.create_atomic_rmw,
    )

    def audited_launch(self, *arguments, **options):
        logs.append(LaunchLog(self.fn.__name__, [value for value in arguments if isinstance(value, torch.Tensor)]))
        launch(self, *arguments, **options)
        logs[-1].check()

    def guarded(kind, pointers, mask):
        safe = logs[-1].record(kind, pointers, mask)
        return mask if safe else interpreter.TensorHandle(np.zeros_like(mask.data), mask.dtype)

    replacements = {
        "create_masked_load": lambda self, at, mask, *rest: load(self, at, guarded("load", at, mask), *rest),
        "create_masked_store": lambda self, at, value, mask, *rest: store(
            self, at, value, guarded("store", at, mask), *rest
        ),
        "create_atomic_rmw": lambda self, op, at, value, mask, *rest: atomic(
            self, op, at, value, guarded("atomic", at, mask), *rest
        ),
        "create_barrier": lambda self: logs[-1].since_barrier.clear(),
    }
    with (
        mock.patch.multiple(builder, **replacements),
        mock.patch.object(interpreter.GridExecutor, "__call__", audited_launch),
    ):
        yield logs
