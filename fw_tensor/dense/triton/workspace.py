"""Kernels want matrices that are padded to whole blocks, in the dtype of their lanes. Those share the result's memory.

A batch takes several turns. Each turn's workspace lies over the place of its own results and of those still to come,
far enough ahead that copying the rows out in order never overwrites one that is yet to be read.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from fw_tensor.dense.triton.bands import TEMPORARIES, band_cells, bands_of, converted, top_of
from fw_tensor.machine.array_types import Tensor
from fw_tensor.machine.threads import spans

ALIGNMENT = 256
TURNS, LEAST_TURN_CELLS = 8, 1 << 21


@dataclass(frozen=True)
class Workspace:
    count: int  # of matrices
    size: int
    padded: int
    dtype: torch.dtype
    lanes: torch.dtype

    @property
    def is_the_result(self) -> bool:
        return (self.size, self.dtype) == (self.padded, self.lanes)

    @property
    def per_turn(self) -> int:
        cells = max(self.count * self.size**2 // TURNS, LEAST_TURN_CELLS)
        return self.count if self.is_the_result else min(max(cells // self.padded**2, 1), self.count)

    def _result_bytes(self, count: int) -> int:
        return count * self.size**2 * self.dtype.itemsize

    def _bytes_of(self, turn: slice) -> slice:
        count = turn.stop - turn.start
        lead = max(self._result_bytes(count) - count * self.size * self.padded * self.lanes.itemsize, 0)
        start = self._result_bytes(turn.start) + lead
        start += -start % ALIGNMENT
        return slice(start, start + count * self.padded**2 * self.lanes.itemsize)

    @property
    def _room_bytes(self) -> int:
        end = max(self._bytes_of(turn).stop for turn in spans(0, self.count, self.per_turn)[-2:])
        return end + -end % self.dtype.itemsize

    @property
    def peak_bytes(self) -> int:
        turn = self.per_turn * self.size**2 * (self.per_turn > 1 and not self.is_the_result)
        cells = max(band_cells((self.count, self.size, self.size)), turn)
        return self._room_bytes + TEMPORARIES * cells * max(self.dtype.itemsize, self.lanes.itemsize)

    def solve(self, weights: Tensor, device: torch.device, close: Callable[[Tensor], None]) -> Tensor:
        """`close` works in place on each turn's padded matrices. `weights` may lie on the host, and is left alone."""
        room, size = torch.empty(self._room_bytes, dtype=torch.uint8, device=device), self.size
        result = room[: self._result_bytes(self.count)].view(self.dtype).view(self.count, size, size)
        matrices = weights.reshape(result.shape)
        for turn in spans(0, self.count, self.per_turn):
            padded = room[self._bytes_of(turn)].view(self.lanes).view(-1, self.padded, self.padded)
            padded[:, size:] = padded[:, :size, size:] = top_of(self.lanes)
            for rows in bands_of(matrices[turn].shape):
                padded[:, rows, :size] = converted(matrices[turn, rows].to(device), self.lanes)
            close(padded)
            if not self.is_the_result:
                for rows in bands_of((size, size)) if len(padded) == 1 else [slice(size)]:
                    result[turn, rows] = converted(padded[:, rows, :size].clone(), self.dtype)
        return result.view(weights.shape)
