"""The General Modeling Network Specification: a folder whose link.csv is an edge list with fixed names."""

import os
from collections.abc import Sequence

from fw_tensor.errors import InputError
from fw_tensor.graphs.columns import words_of
from fw_tensor.machine.files import PathLike

LINKS = "link.csv"
WEIGHT = "length"


def links_in(folder: PathLike) -> str:
    """node.csv adds nothing to the graph: its zone_id says only where a vertex lies."""
    names = [name for name in os.listdir(folder) if name.lower() in (LINKS, f"{LINKS}.gz")]
    if not names:
        raise InputError(f"it is a folder with no {LINKS}, so it is no GMNS network; give a file")
    return os.path.join(folder, min(names))


def is_link_table(names: Sequence[str]) -> bool:
    spelled = {"".join(words_of(name)) for name in names}
    return {"fromnodeid", "tonodeid"} <= spelled and bool({"linkid", "directed"} & spelled)
