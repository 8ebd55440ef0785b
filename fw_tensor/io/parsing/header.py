"""Which columns of an edge list hold the source, the target and the weight."""

from collections.abc import Sequence
from typing import NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.io.options import WEIGHT_WORDS, Column, Options, find_column, usual_weight, words_of
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.rows import Rows

SOURCE_WORDS = {"source", "src", "from", "origin", "orig", "start", "tail", "init", "parent", "sender", "departure"}
TARGET_WORDS = {
    "target",
    "tgt",
    "dst",
    "to",
    "destination",
    "dest",
    "end",
    "head",
    "term",
    "child",
    "receiver",
    "arrival",
}
SAMPLE_ROWS = 200


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None
    direction: int | None  # Gephi's Type


def numeric_columns(rows: Rows) -> list[int]:
    """Those in which most cells of a sample are numbers."""
    sample = rows[-SAMPLE_ROWS:]
    columns = [
        [text for text in sample.column(column).tolist() if text] for column in range(min(sample.usual_width, 64))
    ]
    return [
        column for column, texts in enumerate(columns) if texts and 2 * sum(map(looks_numeric, texts)) >= len(texts)
    ]


def _named(names: Sequence[str], words: set[str], letter: str) -> list[int]:
    spelled = [words_of(name) for name in names]
    exact = [place for place, name in enumerate(spelled) if len(name) == 1 and name[0] in {*words, letter}]
    return exact or [
        place for place, name in enumerate(spelled) if words & set(name) and not set(WEIGHT_WORDS) & set(name)
    ]


def names_ends(names: Sequence[str]) -> bool:
    """Whether these cells read as the header of an edge list."""
    if _named(names, SOURCE_WORDS, "u") and _named(names, TARGET_WORDS, "v") and not any(map(looks_numeric, names)):
        return True
    first, second = ([*map(words_of, names), [], []])[:2]
    is_pair = first[:-1] == second[:-1] and (first[-1:], second[-1:]) in ((["1"], ["2"]), (["a"], ["b"]))
    return is_pair and first[0] in (
        "node",
        "vertex",
        "id",
        "station",
        "city",
        "name",
        "protein",
        "gene",
        "user",
        "person",
    )


def _ends(names: Sequence[str], width: int, options: Options) -> tuple[int, int]:
    def find(argument: str, given: Column, words: set[str], letter: str) -> int | None:
        if given is not None:
            return find_column(argument, given, names, width)
        return next(iter(_named(names, words, letter)), None)

    source, target = (
        find("source", options.source, SOURCE_WORDS, "u"),
        find("target", options.target, TARGET_WORDS, "v"),
    )
    weight = (
        None
        if options.weight is None or options.weight is False
        else find_column("weight", options.weight, names, width)
    )
    free = (column for column in range(width + 3) if column not in (source, target, weight))
    source, target = (next(free) if column is None else column for column in (source, target))
    for argument, column in (("source", source), ("target", target)):
        is_guess = getattr(options, argument) is None and column < len(names)
        if is_guess and width == 2 and names[column].lower() in WEIGHT_WORDS[:-1]:
            raise InputError(f"its header has no {argument} column, only {names[column]!r}; choose one with {argument}")
    if source == target:
        raise InputError(f"source and target are both column {source}")
    return source, target


def _weight(
    rows: Rows, names: Sequence[str], others: list[int], options: Options, *, third_is_weight: bool
) -> int | None:
    if options.weight is False:
        return None
    if options.weight is not None:
        return find_column("weight", options.weight, names, len(others) + 2)
    if name := usual_weight([names[column] for column in others if column < len(names)]):
        return list(names).index(name)
    numeric = [column for column in numeric_columns(rows) if column in others]
    numeric = [
        column
        for column in numeric
        if column >= len(names) or words_of(names[column])[-1:] not in ([], ["id"], ["key"])
    ]
    if not names and len(others) == 1 and not numeric:
        numeric = (
            others
            if any(map(looks_numeric, rows.column(others[0]).only(rows.filled > others[0]).tolist()[:SAMPLE_ROWS]))
            else []
        )
    if numeric and (third_is_weight or len(others) == 1 or (names and len(numeric) == 1)):
        return numeric[0]
    if not numeric or (not names and None not in (options.source, options.target)):
        return None
    shown = ", ".join(repr(names[column]) if column < len(names) else str(column) for column in numeric[:8])
    raise InputError(
        f"line {rows.lines[0]} has {len(others) + 2} cells, so it is no row of a square table, and as an edge "
        f"its weight could be in column {shown}; choose one with weight, or weight=False for none"
    )


def find_columns(rows: Rows, names: Sequence[str], options: Options, *, third_is_weight: bool) -> Columns:
    width = max(int(rows.filled.max(initial=0)), len(names))
    source, target = _ends(names, width, options)
    others = [column for column in range(width) if column not in (source, target)]
    kinds = [column for column, name in enumerate(names) if words_of(name) == ["type"] and column in others]
    direction = next((column for column in kinds if rows.column(column).matching("(?i:(un)?directed)").any()), None)
    return Columns(source, target, _weight(rows, names, others, options, third_is_weight=third_is_weight), direction)
