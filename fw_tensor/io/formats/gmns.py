"""The General Modeling Network Specification: a folder whose link.csv is an edge list with fixed names."""

import os
from collections.abc import Sequence

from fw_tensor.errors import InputError, warn
from fw_tensor.graphs.columns import likely_weights, spelled
from fw_tensor.machine.files import PathLike

LINKS, NODES = "link.csv", "node.csv"
WEIGHT = "length"
ADVICE = "; GMNS leaves the length optional, so fill it, or choose another column with weight, or weight=False for none"


def file_in(folder: PathLike, table: str) -> str | None:
    names = [name for name in os.listdir(folder) if name.lower() in (table, f"{table}.gz")]
    return os.path.join(folder, min(names)) if names else None


def links_in(folder: PathLike) -> str:
    if not (links := file_in(folder, LINKS)):
        raise InputError(f"it is a folder with no {LINKS}, so it is no GMNS network; give a file")
    return links


def nodes_beside(path: PathLike) -> str | None:
    """The table of nodes in a folder, or beside its table of links."""
    if os.path.isdir(path):
        return file_in(path, NODES)
    folder, name = os.path.split(path)
    return file_in(folder or ".", NODES) if name.lower() in (LINKS, f"{LINKS}.gz") else None


def is_link_table(names: Sequence[str]) -> bool:
    spellings = set(map(spelled, names))
    return {"fromnodeid", "tonodeid"} <= spellings and bool({"linkid", "directed"} & spellings)


def weight_without_length(
    names: Sequence[str], cost: str | None, numeric: Sequence[str], candidates: Sequence[str]
) -> str | None:
    """A column that plainly holds weights stands in, with a warning. Links with no numbers at all weigh 1."""
    likely = likely_weights(numeric)
    named = [name for name in likely if spelled(name) == "weight"] or likely
    if stand_in := cost or (named[0] if len(named) == 1 else None):
        warn(f"its GMNS links have no length, so {stand_in!r} is the weight; say so with weight={stand_in!r}")
        return stand_in
    if candidates or WEIGHT in map(spelled, names):
        raise InputError(f"its GMNS links have no length{ADVICE}")
    return None
