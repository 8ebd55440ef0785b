"""Zones that are not the first vertices, or that have names of their own."""

from typing import NamedTuple

from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array


class Zoning(NamedTuple):
    positions: Array
    ids: Labels
