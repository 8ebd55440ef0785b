"""Moves flow between the segments of each pair until they cost the same, and then shares that out among the origins."""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.traffic.curves import Curves, Traffic, add_flow
from fw_tensor.traffic.origins import OriginFlows, Roads
from fw_tensor.traffic.segments import CHEAP, DEAR, NONE, ROUNDING, Pairs, Stakes

MOST_HALVINGS = 40


class Shifts(NamedTuple):
    """One class's pairs, as the links' curves see them."""

    pairs: Pairs
    entries: Int32s  # in place of its links
    bias: Float64s  # what the dear segment costs more in tolls and penalties
    moved: Float64s  # so far, from the dear segment to the cheap one
    active: Int32s

    @classmethod
    def of(cls, pairs: Pairs, roads: Roads, fixed: Array, nowhere: int) -> "Shifts":
        count = int(pairs.filled[0])
        entries, active = np.empty(pairs.bounds[2 * count], np.int32), np.empty(count, np.int32)
        _describe(shifts := cls(pairs, entries, np.zeros(count), np.zeros(count), active), roads, fixed, nowhere)
        return shifts


@kernel
def _describe(shifts: Out[Shifts], roads: Roads, fixed: Float64s, nowhere: int) -> None:
    links, bounds, entries = shifts.pairs.links, shifts.pairs.bounds, shifts.entries
    for pair in range(len(shifts.bias)):
        first, middle, stop = bounds[2 * pair], bounds[2 * pair + 1], bounds[2 * pair + 2]
        for place in range(first, stop):
            entries[place] = roads.entries[links[place]]
            shifts.bias[pair] += fixed[links[place]] if place < middle else -fixed[links[place]]
        if middle < stop and entries[first] == entries[middle]:  # two turns onto one road leave its flow as it is
            entries[first] = entries[middle] = nowhere


@inline
def _move(curves: Curves, traffic: Traffic, dear: Array, cheap: Array, amount: float) -> float:
    """Returns by how much the dear segment is then the slower."""
    difference = 0.0
    for entry in dear:
        difference += add_flow(curves, traffic, np.uint32(entry), -amount)  # type: ignore[arg-type]
    for entry in cheap:
        difference -= add_flow(curves, traffic, np.uint32(entry), amount)  # type: ignore[arg-type]
    return difference


@kernel
def level(curves: Curves, traffic: Out[Traffic], shifts: Out[Shifts], count: int, least: float) -> tuple[int, float]:
    """One Newton step for each of so many active pairs, unless it would save less than `least`.

    Pairs that have moved all that they can stop being active. Returns how many are left, and what all could have saved.
    """
    bounds, movable, kept, excess = shifts.pairs.bounds, shifts.pairs.movable, 0, 0.0
    for pair in shifts.active[:count]:
        dear = shifts.entries[bounds[2 * pair] : bounds[2 * pair + 1]]
        cheap = shifts.entries[bounds[2 * pair + 1] : bounds[2 * pair + 2]]
        difference, slope, moved = shifts.bias[pair], 0.0, shifts.moved[pair]
        for entry in dear:
            difference, slope = difference + traffic.times[np.uint32(entry)], slope + traffic.slopes[np.uint32(entry)]
        for entry in cheap:
            difference, slope = difference - traffic.times[np.uint32(entry)], slope + traffic.slopes[np.uint32(entry)]
        farthest = movable[pair, DEAR] if difference > 0 or not len(cheap) else -movable[pair, CHEAP]
        if moved == farthest:
            continue
        shifts.active[kept], kept, saving = pair, kept + 1, difference * (farthest - moved)
        excess += saving
        if saving <= least and len(cheap):
            continue
        goal = farthest if abs(difference) >= slope * abs(farthest - moved) else moved + difference / slope
        for halving in range(MOST_HALVINGS):  # a step onto a flat part of a steep curve goes much too far
            after = shifts.bias[pair] + _move(curves, traffic, dear, cheap, goal - shifts.moved[pair])
            shifts.moved[pair], goal = goal, (goal + moved) / 2
            if (
                after * difference >= 0
                or abs(after) <= abs(difference)
                or (halving and abs(difference) < 1e-12 * slope)
            ):
                break
    return kept, excess


@kernel
def _share_out(
    shifts: Shifts,
    stakes: Stakes,
    trips: Float64s,
    old: OriginFlows,
    scratch: Out[tuple[Int32s, Float64s]],
    new: Out[OriginFlows],
) -> None:
    (slot_of, totals), (links, bounds, movable, _, _), count = scratch, shifts.pairs, 0
    for row in range(len(trips)):
        first = count
        for slot in range(old.bounds[row], old.bounds[row + 1]):
            new.links[count], new.flows[count], slot_of[old.links[slot]] = old.links[slot], old.flows[slot], count
            count += 1
        for stake in range(stakes.bounds[row], stakes.bounds[row + 1]):
            pair = wide(stakes.pairs[stake])
            side = DEAR if shifts.moved[pair] > 0 else CHEAP
            amount = shifts.moved[pair] / movable[pair, side] * stakes.amounts[stake, side] if shifts.moved[pair] else 0
            for place in range(bounds[2 * pair], bounds[2 * pair + 2] if amount else 0):
                if slot_of[links[place]] == NONE:
                    new.links[count], new.flows[count], slot_of[links[place]], count = links[place], 0, count, count + 1
                new.flows[slot_of[links[place]]] += -amount if place < bounds[2 * pair + 1] else amount
        stop, count = count, first
        for slot in range(first, stop):
            link, flow = new.links[slot], new.flows[slot]
            new.links[count], new.flows[count], slot_of[link] = link, flow, NONE
            if flow > ROUNDING * trips[row]:
                totals[link], count = totals[link] + flow, count + 1
        new.bounds[row + 1] = count


def shifted(shifts: Shifts, stakes: Stakes, trips: Array, old: OriginFlows, roads: Roads) -> tuple[OriginFlows, Array]:
    """A block's new flows, and their sum by link. Each origin moves the same share of what it has set aside."""
    bounds, count = shifts.pairs.bounds, len(roads.tails)
    added = int((bounds[2 * stakes.pairs + 2] - bounds[2 * stakes.pairs + 1]).sum())
    new = OriginFlows.with_room(len(trips), min(len(old.links) + added, len(trips) * count))
    _share_out(shifts, stakes, trips, old, (np.full(count, NONE, np.int32), totals := np.zeros(count)), new)
    return new.trimmed(), totals
