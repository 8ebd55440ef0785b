"""The General Modeling Network Specification: a folder whose link.csv is an edge list with fixed names."""

import os

from fw_tensor.errors import InputError
from fw_tensor.machine.files import PathLike

LINKS, NODES, MOVEMENTS, CONFIG = "link.csv", "node.csv", "movement.csv", "config.csv"


def file_in(folder: PathLike, table: str) -> str | None:
    names = [name for name in os.listdir(folder) if name.lower() in (table, f"{table}.gz")]
    return os.path.join(folder, min(names)) if names else None


def links_in(folder: PathLike) -> str:
    if not (links := file_in(folder, LINKS)):
        raise InputError(f"it is a folder with no {LINKS}, so it is no GMNS network; give a file")
    return links


def table_beside(path: PathLike, table: str) -> str | None:
    """Another table in a folder, or beside its table of links."""
    if os.path.isdir(path):
        return file_in(path, table)
    folder, name = os.path.split(path)
    return file_in(folder or ".", table) if name.lower() in (LINKS, f"{LINKS}.gz") else None
