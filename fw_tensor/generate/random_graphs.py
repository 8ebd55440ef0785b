"""Graphs whose edges are drawn uniformly."""

import numpy as np

from fw_tensor.errors import InputError, require_count
from fw_tensor.generate.parts import Parts, Range, gap_power, require_share
from fw_tensor.graphs.graph import Graph


def _backbone_and_random(
    n: int,
    m: int | None,
    length: int | None,
    spine: int,
    weights: Range,
    scale: str | None,
    seed: int | None,
    *,
    closed: bool,
) -> Graph:
    n = require_count("n", n, 2)
    step = n - 1 if length is None else require_count("length", length, 2) - 1
    heads = np.arange(1, n)
    starts = (heads - 1) % step == 0
    lasts = heads[np.roll(starts, -1)] if closed else heads[:0]
    m = require_count("m", max(4 * n, n - 1 + len(lasts)) if m is None else m, n - 1 + len(lasts))
    parts = Parts(n, m, seed)
    parts.add(np.where(starts, 0, heads - 1), heads, (spine, spine))
    parts.add(lasts, 0, (spine, spine))
    tails = parts.rng.integers(0, n, m - (n - 1) - len(lasts))
    heads = parts.others(tails, n)
    if not closed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    parts.add(tails, heads, weights, np.abs(heads - tails) ** gap_power(scale))
    return parts.graph()


def rand(
    n: int,
    m: int | None = None,
    *,
    weights: Range = (0, 10_000),
    cycle_length: int | None = None,
    cycle_weight: int = 1,
    scale: str | None = None,
    seed: int | None = 0,
) -> Graph:
    """A Hamiltonian cycle, or shorter cycles through the source, and random edges up to m, by default 4n.

    `scale` multiplies a random edge's weight by the gap between its ends ("linear") or by its "square".
    """
    return _backbone_and_random(n, m, cycle_length, cycle_weight, weights, scale, seed, closed=True)


def acyclic(
    n: int,
    m: int | None = None,
    *,
    weights: Range = (0, 10_000),
    path_length: int | None = None,
    path_weight: int = 1,
    scale: str | None = None,
    seed: int | None = 0,
) -> Graph:
    """As `rand` with paths for cycles, and every edge from a lower vertex to a higher."""
    return _backbone_and_random(n, m, path_length, path_weight, weights, scale, seed, closed=False)


def erdos_renyi(
    n: int,
    m: int | None = None,
    *,
    p: float | None = None,
    weights: Range = (0, 10_000),
    connect: bool = False,
    seed: int | None = 0,
) -> Graph:
    """m distinct random edges, or each edge with probability p. `connect` adds edges until the source reaches all."""
    pairs = require_count("n", n) * (n - 1)
    if (m is None) == (p is None):
        raise InputError("erdos_renyi needs either m or p")
    if p is not None:
        require_share("p", p)
    elif require_count("m", m, 0) > pairs:
        raise InputError(f"m={m} is more than the {pairs} edges that {n} vertices can have")
    parts = Parts(n, m or int(pairs * (p or 0)), seed)
    count = m if m is not None else parts.rng.binomial(pairs, p or 0)
    tails, steps = np.divmod(parts.rng.choice(pairs, count, replace=False, shuffle=False), max(n - 1, 1))
    parts.add(tails, (tails + 1 + steps) % n, weights)
    if connect:
        parts.reach_all(weights)
    return parts.graph()
