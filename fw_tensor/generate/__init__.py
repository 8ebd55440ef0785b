"""Seeded graph generators. Each returns a Graph whose source is vertex 0, with whole weights drawn uniformly."""

from fw_tensor.generate.families import FAMILIES, family
from fw_tensor.generate.grids import grid
from fw_tensor.generate.modifiers import with_artificial_source, with_potentials
from fw_tensor.generate.random_graphs import acyclic, erdos_renyi, rand
from fw_tensor.generate.skewed import rmat, ssca2

__all__ = [
    "FAMILIES",
    "acyclic",
    "erdos_renyi",
    "family",
    "grid",
    "rand",
    "rmat",
    "ssca2",
    "with_artificial_source",
    "with_potentials",
]
