"""GMNS gives lengths and speeds in place of times, and capacities for each lane."""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.coordinates import gmns_config
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike

METRES_PER_DEGREE, FAR_OFF = 100_000, 20
SECONDS = 1 / 60  # in minutes
_METRES = {
    "m meter meters metre metres": 1,
    "km kilometer kilometers kilometre kilometres": 1000,
    "ft foot feet": 0.3048,
    "mi mile miles": 1609.344,
}
_METRES_AN_HOUR = {"kph kmh km/h kmph": 1000, "mph": 1609.344, "m/s mps": 3600}


class Units(NamedTuple):
    length: str | None
    speed: str | None

    def or_those_of(self, path: PathLike) -> "Units":
        """What the caller has not said, the folder's config.csv may."""
        stated = {} if all(self) else gmns_config(path)
        return Units(self.length or stated.get("long_length") or None, self.speed or stated.get("speed") or None)

    def minutes(self) -> float:
        """For one unit of length at one unit of speed. Where one of them is not named, it fits the other."""
        length = _size_of(self.length, _METRES, "length")
        speed = _size_of(self.speed, _METRES_AN_HOUR, "speed")
        if length and not speed and length < 1000:
            raise InputError(f"the lengths are in {self.length}, and the speeds have no unit; give --speed-unit")
        return 60 * (length / speed if length and speed else 1)

    def __str__(self) -> str:
        return f"length in {self.length or 'the unit of the speed'}, speed in {self.speed or 'lengths an hour'}"


def _size_of(unit: str | None, sizes: dict[str, float], kind: str) -> float | None:
    known = {name: size for names, size in sizes.items() for name in names.split()}
    if unit is not None and unit.lower() not in known:
        raise InputError(f"{unit!r} is no unit of {kind}; give --{kind}-unit as one of {', '.join(known)}")
    return None if unit is None else known[unit.lower()]


def warn_of_wrong_unit(graph: Graph, units: Units) -> None:
    """Coordinates are in degrees, metres or feet, and most links are about as long as the line between their ends."""
    if not (graph.layout and (metres := _size_of(units.length, _METRES, "length"))):
        return
    points, table = graph.layout.points, graph.edge_table
    is_in_degrees = not (np.abs(points) > (360, 90)).any()
    straight = np.hypot(*(points[table.heads] - points[table.tails]).T) * (METRES_PER_DEGREE if is_in_degrees else 1)
    ratios = (table.weights * metres / straight)[straight > 0]
    if len(ratios) and (graph.layout.crs or not is_in_degrees) and not 1 / FAR_OFF < np.median(ratios) < FAR_OFF:
        warn(f"its lengths are said to be in {units.length}, which does not fit its coordinates; give --length-unit")


def with_times(graph: Graph, units: Units) -> Graph:
    """In minutes, from a graph that weighs its lengths. A link with a speed of 0 is closed."""
    if "free_speed" not in graph.edges:
        raise InputError("its links have no free_speed; name a column of free-flow times with weight=")
    lengths, speeds = graph.edges["weight"], graph.edge_table.numbers("free_speed")
    if not (is_known := speeds >= 0).all():
        tail, head = (graph.edges[end][np.argmin(is_known)] for end in ("source", "target"))
        raise InputError(
            f"the link {tail} -> {head} has no free_speed; fill it, or name a column of times with weight="
        )
    return graph.with_weights(np.where(speeds > 0, lengths / speeds * units.minutes(), np.inf))


def capacities(graph: Graph) -> Array:
    """A link that does not say has one lane."""
    return np.asarray(graph.edge_table.numbers("capacity") * np.nan_to_num(graph.edges.get("lanes", 1), nan=1))
