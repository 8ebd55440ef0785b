"""The named families of Cherkassky, Goldberg and Radzik (1996) and Truchlý (2009)."""

import inspect
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from fw_tensor.errors import InputError, require_count
from fw_tensor.generate.grids import grid
from fw_tensor.generate.modifiers import with_artificial_source, with_potentials
from fw_tensor.generate.parts import require_share
from fw_tensor.generate.random_graphs import acyclic, erdos_renyi, rand
from fw_tensor.generate.skewed import rmat, ssca2
from fw_tensor.graphs.graph import Graph

Seed = int | None


def _square(n: int, seed: Seed) -> Graph:
    return grid(math.isqrt(n), math.isqrt(n), seed=seed)


def _hard(n: int, seed: Seed, y: int = 32, **changes: Any) -> Graph:
    usual = {"layer": "cycle", "layer_weights": (1, 1), "ax": 64, "ix": 5, "ih": 5, "permute": True, "scale": "linear"}
    return grid(max(n // y, 1), y, seed=seed, **{**usual, **changes})


def _rand_len(n: int, seed: Seed, largest: int = 1_000_000) -> Graph:
    return rand(n, weights=(int(largest == 1), largest), seed=seed)


def _rand_p(n: int, seed: Seed, potential: int = 5_000_000) -> Graph:
    return with_potentials(rand(n, seed=seed), potential, seed=seed)


def _acyclic_mixed(n: int, seed: Seed, negative_share: float = 0.5) -> Graph:
    require_share("negative_share", negative_share)
    least = -round(10_000 * negative_share)
    return acyclic(n, 16 * n, weights=(least, least + 10_000), seed=seed)


def _scale(n: int) -> int:
    return round(math.log2(n))


FAMILIES: Mapping[str, Callable[..., Graph]] = MappingProxyType(
    {
        "Grid-SSquare": _square,
        "Grid-SSquare-S": lambda n, seed: with_artificial_source(_square(n, seed)),
        "Grid-SWide": lambda n, seed: grid(16, max(n // 16, 1), seed=seed),
        "Grid-SLong": lambda n, seed: grid(max(n // 16, 1), 16, seed=seed),
        "Grid-PHard": lambda n, seed: _hard(n, seed, scale="square"),
        "Grid-PHarder": lambda n, seed: _hard(
            n, seed, 16, layer_weights=(0, 1000), ax=256, ix=10, ih=2, scale="square"
        ),
        "Grid-NHard": lambda n, seed: _hard(n, seed, weights=(-10_000, -1_000), scale=None),
        "Rand-4": lambda n, seed: rand(n, seed=seed),
        "Rand-1:4": lambda n, seed: rand(n, max(n * n // 4, n), seed=seed),
        "Rand-Len": _rand_len,
        "Rand-P": _rand_p,
        "Acyc-Pos": lambda n, seed: acyclic(n, 16 * n, seed=seed),
        "Acyc-Neg": lambda n, seed: acyclic(n, 16 * n, weights=(-10_000, 0), path_weight=-1, seed=seed),
        "Acyc-P:N": _acyclic_mixed,
        "R-MAT-1:1": lambda n, seed: rmat(n, quadrants=(0.05, 0.45, 0.05, 0.45), seed=seed),
        "R-MAT-r": lambda n, seed: rmat(n, seed=seed),
        "SSCA2-base": lambda n, seed: ssca2(_scale(n), seed=seed),
        "SSCA2-snow": lambda n, seed: ssca2(_scale(n), max_clique=16, one_way=1, link=0.05, weights=(1, 10), seed=seed),
        "ER-4": lambda n, seed: erdos_renyi(n, min(4 * n, n * (n - 1)), connect=True, seed=seed),
        "ER-1:4": lambda n, seed: erdos_renyi(n, n * n // 4, connect=True, seed=seed),
    }
)


def _spelling(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def family_name(name: str) -> str | None:
    """The family's own spelling of its name; case and punctuation do not matter."""
    return next((known for known in FAMILIES if _spelling(known) == _spelling(str(name))), None)


def family(name: str, n: int, *, seed: Seed = 0, **parameters: Any) -> Graph:
    """Make a member of one of the families of the single-source study.

    Parameters
    ----------
    name : str
        Such as "Grid-SSquare" or "Rand-4". Case and punctuation do not matter.
    n : int
        About how many vertices it has.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.
    **parameters : numbers
        Rand-Len takes `largest`, Rand-P takes `potential`, and Acyc-P:N takes `negative_share`.

    Returns
    -------
    Graph
        Its vertex 0 is the source of the published experiments.

    Raises
    ------
    InputError
        If there is no such family, or it has no such parameter.

    Examples
    --------
    >>> family("Grid-PHard", 8192)
    Graph(8193 vertices, 63808 edges)
    """
    if (known := family_name(name)) is None:
        raise InputError(f"there is no family {name!r}; the families are {', '.join(FAMILIES)}")
    if unknown := set(parameters) - set(inspect.signature(FAMILIES[known]).parameters):
        raise InputError(f"{known} has no parameter {', '.join(unknown)}")
    return FAMILIES[known](require_count("n", n, 2), seed, **parameters)
