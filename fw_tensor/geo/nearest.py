"""The nearest segment to each point, through a tree of boxes over the segments in Morton's order."""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans

LEAF, POINTS_PER_CALL = 4, 1 << 14
LOW, HIGH = 0, 3  # where the three coordinates of each corner of a box, or each end of a segment, begin
_SPREADS = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)


class _Index(NamedTuple):
    segments: Matrix[Float64s]
    boxes: Matrix[Float64s]  # box 1 is the root, and box b holds the boxes 2b and 2b + 1; the second half are leaves


def _in_morton_order(points: Array) -> Array:
    """By their two widest axes."""
    columns, codes = np.ascontiguousarray(points.T), np.zeros(len(points), np.int64)
    widths = np.ptp(columns, axis=1)
    for shift, axis in enumerate(np.argsort(widths)[1:]):
        cells = ((columns[axis] - columns[axis].min()) * ((2**30 - 1) / (widths.max() or 1))).astype(np.int64)
        for step, mask in _SPREADS:
            cells = (cells | cells << step) & mask
        codes |= cells << shift
    return np.argsort(codes)


@kernel
def _fill_boxes(segments: Matrix[Float64s], boxes: Out[Matrix[Float64s]]) -> None:
    leaves = len(boxes) // 2
    for box in range(len(boxes) - 1, 0, -1):
        parts = segments[(box - leaves) * LEAF : (box - leaves + 1) * LEAF] if box >= leaves else segments[:0]
        for axis in range(3):
            low, high = np.inf, -np.inf
            if box < leaves:
                low = min(boxes[2 * box, LOW + axis], boxes[2 * box + 1, LOW + axis])
                high = max(boxes[2 * box, HIGH + axis], boxes[2 * box + 1, HIGH + axis])
            for part in parts:
                low, high = (
                    min(low, part[LOW + axis], part[HIGH + axis]),
                    max(high, part[LOW + axis], part[HIGH + axis]),
                )
            boxes[box, LOW + axis], boxes[box, HIGH + axis] = low, high


@inline
def _to_box(point: Array, box: Array) -> float:
    """Squared."""
    total = 0.0
    for axis in range(3):
        gap = max(box[LOW + axis] - point[axis], point[axis] - box[HIGH + axis], 0.0)
        total += gap * gap
    return total


@inline
def _to_segment(point: Array, segment: Array) -> tuple[float, float]:
    """Squared, and how far along the segment its nearest point is."""
    along = length = total = 0.0
    for axis in range(3):
        step = segment[HIGH + axis] - segment[LOW + axis]
        along, length = along + step * (point[axis] - segment[LOW + axis]), length + step * step
    share = min(max(along / length, 0.0), 1.0) if length else 0.0
    for axis in range(3):
        gap = point[axis] - segment[LOW + axis] - share * (segment[HIGH + axis] - segment[LOW + axis])
        total += gap * gap
    return total, share


@kernel
def _find(
    index: _Index, points: Matrix[Float64s], stack: Out[Int64s], nearest: Out[Int64s], shares: Out[Float64s]
) -> None:
    """Each search begins with the answer for the point before, which lies close by."""
    leaves, found = len(index.boxes) // 2, 0
    for row, point in enumerate(points):
        (best, share), height, stack[0] = _to_segment(point, index.segments[found]), 1, 1
        while height:
            box, height = stack[height - 1], height - 1
            if _to_box(point, index.boxes[box]) >= best:
                continue
            if box < leaves:
                nearer = 2 * box + (_to_box(point, index.boxes[2 * box + 1]) < _to_box(point, index.boxes[2 * box]))
                stack[height], stack[height + 1], height = nearer ^ 1, nearer, height + 2
                continue
            for segment in range((box - leaves) * LEAF, min((box - leaves + 1) * LEAF, len(index.segments))):
                distance, along = _to_segment(point, index.segments[segment])
                if distance < best:
                    best, share, found = distance, along, segment
        nearest[row], shares[row] = found, share


def nearest_segments(starts: Array, ends: Array, points: Array) -> tuple[Array, Array]:
    """For each point: which segment, and how far along it."""
    job, nearest, shares = Job(), np.empty(len(points), np.int64), np.empty(len(points))
    if not len(points):
        return nearest, shares
    order, by_place = job.for_cells(8 * len(starts)).map(_in_morton_order, [starts + ends, points])
    index = _Index(np.hstack([starts, ends]).take(order, 0), np.empty((2 << (len(order) // LEAF).bit_length(), 6)))
    _fill_boxes(*index)

    def find(part: slice) -> None:
        rows = by_place[part]
        _find(
            index,
            points.take(rows, 0),
            np.empty(128, np.int64),
            found := np.empty_like(rows),
            along := np.empty(len(rows)),
        )
        nearest[rows], shares[rows] = order[found], along

    job.map(find, spans(0, len(points), POINTS_PER_CALL))
    return nearest, shares
