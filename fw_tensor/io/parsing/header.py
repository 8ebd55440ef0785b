"""Which columns of a table of edges hold the source, the target and the weight."""

from collections.abc import Sequence
from typing import NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.graphs import columns as rules
from fw_tensor.graphs.columns import WEIGHT_WORDS, find_column, words_of
from fw_tensor.graphs.directions import may_give_ways
from fw_tensor.io.formats import gmns
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.rows import Rows

SAMPLE_ROWS = 200
MOST_COLUMNS = 256
_ROW_NUMBERS = [name.split() for name in ("", "id", "index", "edge id", "link id", "edge", "link", "fid", "unnamed 0")]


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


def choose_ends(names: Sequence[str], width: int, options: Options) -> tuple[int, int]:
    """By the options, else by their names, else the first columns that are free."""
    given = [
        None if column is None else find_column(role, column, names, width)
        for role, column in (("source", options.source), ("target", options.target))
    ]
    source, target = rules.find_ends(names, *given)
    taken = {source, target}
    if options.names_weight and options.weight is not None:
        taken.add(find_column("weight", options.weight, names, width))
    numbers_rows = len(names) > 2 and words_of(names[0]) in _ROW_NUMBERS and not rules.likely_weights(names[2:3])
    free = (column for column in range(int(numbers_rows), width + 3) if column not in taken)
    source, target = (next(free) if column is None else column for column in (source, target))
    for role, column in (("source", source), ("target", target)):
        is_guess = getattr(options, role) is None and column < len(names)
        if is_guess and width == 2 and names[column].lower() in WEIGHT_WORDS - {"w"}:
            raise InputError(f"its header has no {role} column, only {names[column]!r}; choose one with {role}")
    if source == target:
        raise InputError(f"source and target are both column {source}")
    return source, target


def choose_weight(names: Sequence[str], filled: Sequence[str], numeric: Sequence[str], options: Options) -> str | None:
    """`filled` and `numeric` are among the names of the columns that are no ends."""
    if options.weight is False:
        return None
    if options.weight is not None:
        return names[find_column("weight", options.weight, names, len(names))]
    lengths = [name for name in filled if words_of(name) == [gmns.WEIGHT]]
    if gmns.is_link_table(names) and lengths:
        return lengths[0]
    if each_way := rules.costs_each_way(numeric, None):
        return each_way[0]
    backwards = {rules.reverse_of(name, numeric) for name in numeric}
    if named := rules.usual_weight([name for name in numeric if name not in backwards]) or rules.usual_weight(filled):
        return named
    candidates = [name for name in numeric if rules.may_be_weight(name) and not may_give_ways(name)]
    if gmns.is_link_table(names) and (candidates or gmns.WEIGHT in names):
        raise InputError("its GMNS links have no length; choose another column with weight, or weight=False for none")
    if len(candidates) > 1:
        shown = " or ".join(map(repr, candidates[:8]))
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
    width = max(int(rows.filled.max(initial=0)), len(names))
    source, target = choose_ends(names, width, options)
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
