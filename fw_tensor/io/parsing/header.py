"""Which columns of a table of edges hold the source, the target and the weight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fw_tensor.errors import InputError, some_of, warn
from fw_tensor.graphs import columns as rules
from fw_tensor.graphs.column_pairs import column_pairs, opening_pair, weight_column
from fw_tensor.graphs.columns import find_column, words_of
from fw_tensor.graphs.directions import may_give_directions
from fw_tensor.io.formats import gmns
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.rows import Rows

SAMPLE_ROWS = 200
MOST_COLUMNS = 256


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None
    numeric: list[int]  # the others in which a sample holds mostly numbers


def numeric_columns(rows: Rows, width: int | None = None) -> list[int]:
    """Those in which most cells of a sample are numbers."""
    sample = rows[-SAMPLE_ROWS:]
    numeric = []
    for column in range(min(sample.usual_width if width is None else width, MOST_COLUMNS)):
        texts = [text for text in sample.column(column).tolist() if text]
        if not texts and width is not None:
            cells = rows.column(column)
            texts = cells.only(~cells.empty()).texts[:SAMPLE_ROWS].to_pylist()
        if texts and 2 * sum(map(looks_numeric, texts)) >= len(texts):
            numeric.append(column)
    return numeric


def names_ends(names: Sequence[str]) -> bool:
    return rules.names_ends(names) and not any(map(looks_numeric, names))


def with_weight_column(names: Sequence[str], options: Options) -> Options:
    return replace(options, weight=weight_column(names, options.weight)) if isinstance(options.weight, str) else options


def edge_ends(names: Sequence[str], width: int, options: Options) -> tuple[int, int]:
    return rules.choose_ends(names, width, options.source, options.target, options.weight, is_lenient=True)


def _each_way_cost(numeric: Sequence[str]) -> str | None:
    if not (pair := opening_pair(numeric, None)):
        return None
    if weights := [name for name in numeric if words_of(name) == ["weight"]]:
        warn(
            f"it has {weights[0]!r} as well as {pair.there!r} and {pair.back!r}, and the costs are taken; "
            f"say which with weight={pair.there!r} or weight={weights[0]!r}"
        )
    return pair.there


def choose_weight(names: Sequence[str], filled: Sequence[str], numeric: Sequence[str], options: Options) -> str | None:
    """`filled` and `numeric` are among the names of the columns that are no ends."""
    if options.weight is False:
        return None
    if options.weight is not None:
        return names[find_column("weight", options.weight, names, len(names))]
    is_gmns = options.is_gmns or gmns.is_link_table(names)
    if is_gmns and (lengths := [name for name in filled if words_of(name) == [gmns.WEIGHT]]):
        return lengths[0]
    backs = {pair.back for pair in column_pairs(numeric)}
    forward = [name for name in numeric if name not in backs]
    candidates = [name for name in forward if rules.may_be_weight(name) and not may_give_directions(name)]
    if is_gmns and (gmns.is_link_table(names) or gmns.WEIGHT in names or rules.likely_weights(forward)):
        return gmns.weight_without_length(names, _each_way_cost(numeric), forward, candidates)
    if named := _each_way_cost(numeric) or rules.usual_weight(forward) or rules.usual_weight(filled):
        return named
    if len(candidates) > 1:
        shown = some_of(map(repr, candidates), " or ", 8)
        raise InputError(f"the weight could be {shown}; choose one with weight, or weight=False for none")
    return candidates[0] if candidates else None


def _unnamed_weight(
    rows: Rows, others: list[int], numeric: list[int], options: Options, *, is_third: bool
) -> int | None:
    if options.weight is False:
        return None
    if options.weight is not None:
        return find_column("weight", options.weight, [], len(others) + 2)
    if len(others) == 1 and not numeric:
        given = rows.column(others[0]).only(rows.filled > others[0]).texts[:SAMPLE_ROWS].to_pylist()
        numeric = others if any(map(looks_numeric, given)) else []
    if numeric and (is_third or len(others) == 1):
        return numeric[0]
    if not numeric or None not in (options.source, options.target):
        return None
    raise InputError(
        f"line {rows.lines[0]} has {len(others) + 2} cells, so it is no row of a square table, and as an edge "
        f"its weight could be in column {', '.join(map(str, numeric[:8]))}; "
        "choose one with weight, or weight=False for none"
    )


def find_columns(rows: Rows, names: Sequence[str], options: Options, *, third_is_weight: bool) -> Columns:
    width, options = max(int(rows.filled.max(initial=0)), len(names)), with_weight_column(names, options)
    source, target = edge_ends(names, width, options)
    others = [column for column in range(width) if column not in (source, target)]
    numeric = [column for column in numeric_columns(rows, width) if column in others]
    if len(names) < width:
        return Columns(
            source, target, _unnamed_weight(rows, others, numeric, options, is_third=third_is_weight), numeric
        )
    likely = [column for column in others if rules.likely_weights([names[column]])]
    filled = [names[column] for column in likely if column in numeric or not rows.column(column).empty().all()]
    if isinstance(options.weight, int) and options.weight is not False:
        return Columns(source, target, find_column("weight", options.weight, names, width), numeric)
    weight = choose_weight(names, filled, [names[column] for column in numeric], options)
    return Columns(source, target, None if weight is None else list(names).index(weight), numeric)
