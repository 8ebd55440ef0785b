"""Work on a band of rows at a time, whose temporaries are small beside the matrix. Nothing here waits but `survey`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch

from fw_tensor.machine.array_types import Tensor
from fw_tensor.machine.threads import spans

BANDS, LEAST_CELLS = 16, 1 << 19
TEMPORARIES = 3  # bands that a survey or a conversion holds at once


def top_of(dtype: torch.dtype) -> Any:
    return math.inf if dtype.is_floating_point else torch.iinfo(dtype).max


def bands_of(shape: Sequence[int]) -> list[slice]:
    rows = shape[-2]
    return spans(0, rows, max(-(-rows // BANDS), LEAST_CELLS * rows // math.prod(shape)))


def band_cells(shape: Sequence[int]) -> int:
    return math.prod(shape) // shape[-2] * bands_of(shape)[0].stop


def cellwise(rule: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    tensors, out = torch.broadcast_tensors(*tensors), None
    for rows in bands_of(tensors[0].shape):
        band = rule(*(tensor[..., rows, :] for tensor in tensors))
        out = band.new_empty(tensors[0].shape) if out is None else out
        out[..., rows, :] = band
    return out


def converted(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    """Keeps the mark for no path, and saturates."""
    if tensor.dtype == dtype:
        return tensor
    if dtype.is_floating_point or dtype.itemsize > tensor.dtype.itemsize:
        return tensor.to(dtype).masked_fill_(tensor == top_of(tensor.dtype), top_of(dtype))
    least = torch.iinfo(dtype).min
    is_high, is_low = tensor >= top_of(dtype), tensor <= least
    narrow = tensor.masked_fill(is_high | is_low, 0).to(dtype)
    return narrow.masked_fill_(is_high, top_of(dtype)).masked_fill_(is_low, least)


class Survey(NamedTuple):
    is_signed: bool  # or holds NaN
    heaviest: float  # of the finite values
    is_whole: bool


def survey(matrices: Tensor, device: torch.device) -> Survey:
    def facts_of(band: Tensor) -> Tensor:
        heaviest = band.masked_fill(band == top_of(band.dtype), 0).amax()
        is_fractional = (band.round() != band).any() if band.is_floating_point() else band.new_zeros(())
        return torch.stack([fact.double() for fact in (~(band.amin() >= 0), heaviest, is_fractional)])

    facts = [facts_of(matrices[..., rows, :].to(device)) for rows in bands_of(matrices.shape)]
    is_signed, heaviest, is_fractional = torch.stack(facts).amax(0).tolist()
    return Survey(bool(is_signed), heaviest, not is_fractional)
