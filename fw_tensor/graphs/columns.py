"""What the names of a table's columns mean, for files and data frames alike.

A name is judged by all of its words. So `origin_lat` is no end of an edge, and `time_zone` no weight.
"""

import re
from collections.abc import Sequence

from fw_tensor.errors import InputError, did_you_mean, some_of, warn


def word_set(words: str) -> set[str]:
    return set(words.split())


WEIGHT_WORDS = word_set("weight cost distance dist length len time duration minutes km miles value w")

_SOURCE = word_set("source src from origin orig org o u")
_TARGET = word_set("target tgt dst to destination dest des d v")
# These often name times or other things, so they count only where the plain words are absent.
_VAGUE_SOURCE = word_set("start tail init parent sender departure begin a f i 1")
_VAGUE_TARGET = word_set("end head term child receiver arrival b t j 2")
_ONLY_TOGETHER = ("o", "d"), ("s", "t"), ("row", "col"), ("production", "attraction")  # alone, d may be a distance
_NEED_A_PARTNER = word_set("1 2 a b i j f t o d u v org des")
_IDS = word_set("id vid idx index no nr code key")
_VERTICES = _IDS | word_set("num number node vertex name label station city zone taz stop airport junction")
_VERTICES |= word_set("protein gene user person centroid maz mgra")
_COORDINATES = word_set("lat latitude lon lng long longitude x y z coord coords easting northing elevation geometry")
_NO_END = _COORDINATES | WEIGHT_WORDS | word_set("link edge date timestamp hour year type speed capacity lanes")
_NO_WEIGHT = _IDS | _COORDINATES | word_set("source src from origin target dst destination dest start end departure")
_NO_WEIGHT |= word_set("arrival zone type class category centre center unit units limit max stamp timestamp date year")
_NO_WEIGHT |= word_set("created updated added modified flag dir direction directed oneway reverse")
_RECORDS = word_set("trip tour household hh hhno segment row record pair request")
_END_MARKS = "from|to|source|target|start|end|src|dst|origin|orig|destination|dest|[abftod]"
_GLUED = re.compile(rf"({_END_MARKS})({'|'.join(sorted(_VERTICES))})(id)?")
_ROW_NUMBERS = [name.split() for name in ("", "id", "index", "edge id", "link id", "edge", "link", "fid", "unnamed 0")]

Column = int | str | None
End = tuple[int, tuple[str, ...]]  # how doubtful it is that a name is an end (0 is surest), and its other words
Doubt = tuple[bool | int, ...]


def words_of(name: object) -> list[str]:
    """The words of a column's name, whatever its case and punctuation."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def spelled(name: object) -> str:
    return "".join(words_of(name))


def find_column(argument: str, wanted: int | str, names: Sequence[str], width: int) -> int:
    if isinstance(wanted, str):
        for spell in (str, spelled):
            if len(found := [place for place, name in enumerate(names) if spell(name) == spell(wanted)]) == 1:
                return found[0]
        known = (
            f"the columns are {some_of(names, most=40)}"
            if names
            else "the file has no header, so give its number from 0"
        )
        raise InputError(f"{argument}={wanted!r} names no single column; {known}{did_you_mean(wanted, names)}")
    if not 0 <= wanted < width:
        raise InputError(f"{argument}={wanted}, but the columns run from 0 to {width - 1}")
    return int(wanted)


def unglued_words(name: str) -> list[str]:
    """So that OTAZ is an origin's zone."""
    matches = ((word, _GLUED.fullmatch(word)) for word in words_of(name))
    return [part for word, glued in matches for part in (glued.groups() if glued else [word]) if part]


def _as_end(name: str, plain: set[str], vague: set[str]) -> End | None:
    words = unglued_words(name)
    marks = [word for word in words if word in plain | vague]
    if not marks or (set(words) - set(marks)) & _NO_END:
        return None
    mark = next((word for word in marks if word in plain and len(word) > 1), marks[0])
    rest = tuple(word for word in words if word != mark)
    names_vertex = set(rest) <= _VERTICES
    if len(mark) == 1 and not (names_vertex and (rest or mark in "uvij")):
        return None
    return 2 * (not names_vertex) + (mark not in plain), rest


def _candidates(names: Sequence[str], plain: set[str], vague: set[str]) -> dict[int, End]:
    for source, target in _ONLY_TOGETHER:
        if {source, target} <= set(map(spelled, names)):
            names = [{source: "tail", target: "head"}.get(spelled(name), name) for name in names]
    return {place: end for place, name in enumerate(names) if (end := _as_end(name, plain, vague))}


def _doubts(names: Sequence[str], own: dict[int, End], other: dict[int, End], taken: int | None) -> dict[int, Doubt]:
    """One that has a partner, as from_id has in to_id, comes first. An id comes before a name."""
    partners = {rest for place, (_, rest) in other.items() if taken in (None, place)}
    return {
        place: (rest not in partners, doubt, bool(rest), "name" in rest or "label" in rest)
        for place, (doubt, rest) in own.items()
        if place != taken and (rest in partners or not set(unglued_words(names[place])) & _NEED_A_PARTNER)
    }


def _only_one(argument: str, names: Sequence[str], doubts: dict[int, Doubt]) -> int | None:
    best = [place for place, doubt in doubts.items() if doubt == min(doubts.values())]
    if len(best) > 1:
        shown = " or ".join(repr(names[place]) for place in best)
        raise InputError(f"the {argument} could be {shown}; choose one with {argument}")
    return best[0] if best else None


def names_ends(names: Sequence[str]) -> bool:
    """Whether these cells read as the header of an edge list."""
    sources, targets = _candidates(names, _SOURCE, _VAGUE_SOURCE), _candidates(names, _TARGET, _VAGUE_TARGET)
    return bool(_doubts(names, sources, targets, None) and _doubts(names, targets, sources, None))


def find_ends(names: Sequence[str], source: int | None, target: int | None) -> tuple[int | None, int | None]:
    """The columns of the ends that are not given yet."""
    sources, targets = _candidates(names, _SOURCE, _VAGUE_SOURCE), _candidates(names, _TARGET, _VAGUE_TARGET)
    source = _only_one("source", names, _doubts(names, sources, targets, target)) if source is None else source
    target = _only_one("target", names, _doubts(names, targets, sources, source)) if target is None else target
    return source, target


def _free_ends(
    names: Sequence[str], width: int, source: int | None, target: int | None, weight: int | None
) -> list[int]:
    numbers_rows = len(names) > 2 and words_of(names[0]) in _ROW_NUMBERS and not likely_weights(names[2:3])
    free = (column for column in range(int(numbers_rows), width + 3) if column not in (source, target, weight))
    return [next(free) if column is None else column for column in (source, target)]


def _could_be_an_end(name: str, names: Sequence[str]) -> bool:
    words = set(words_of(name))
    is_shared_kind = sum(words & _RECORDS <= set(words_of(other)) for other in names) > 1
    is_record = words & _RECORDS and not is_shared_kind
    is_measure = words & (_NO_END - word_set("x y z w")) and words <= _NO_END | _IDS
    return not (is_record or is_measure)


def choose_ends(
    names: Sequence[str],
    width: int,
    source: Column = None,
    target: Column = None,
    weight: Column = None,
    *,
    is_lenient: bool = False,
) -> tuple[int, int]:
    """The one way in which edges, demand and pairs find their ends: by the arguments, and else by their names.

    Position decides only in a table with no names. Tables of edges and pairs with names that say nothing have always
    been read from their first free columns. With `is_lenient` they still are, with a warning, if those could be ends.
    """
    asked = (("source", source), ("target", target), ("weight", None if weight is False else weight))
    *given, weight = (None if column is None else find_column(role, column, names, width) for role, column in asked)
    found = find_ends(names, *given)
    ends = _free_ends(names, width, *found, weight)
    if guessed := [names[end] for end, known in zip(ends, found, strict=True) if known is None and end < len(names)]:
        roles = " and ".join(role for role, known in zip(("source", "target"), found, strict=True) if known is None)
        problem = f"its header does not name the {roles} among {some_of(map(repr, names))}"
        if not (is_lenient and all(_could_be_an_end(name, names) for name in guessed)):
            raise InputError(f"{problem}; choose with {roles}")
        warn(f"{problem}, so {' and '.join(map(repr, guessed))} will serve; choose with {roles}")
    if ends[0] == ends[1]:
        raise InputError(f"source and target are both column {ends[0]}")
    return ends[0], ends[1]


def may_be_weight(name: str) -> bool:
    """False for ids, coordinates, dates and the like."""
    words = words_of(name)
    return bool(words) and not set(words) & _NO_WEIGHT and words not in (["one", "way"], ["unnamed", "0"])


def likely_weights(names: Sequence[str]) -> list[str]:
    """The names that say that they hold weights."""
    return [name for name in names if set(words_of(name)) & set(WEIGHT_WORDS) and may_be_weight(name)]


def usual_weight(names: Sequence[str], preferred: Sequence[str] = ("weight",)) -> str | None:
    """The one name that says it holds weights, if any does."""
    for word in preferred:
        if len(exact := [name for name in names if words_of(name) == [word]]) == 1:
            return exact[0]
    likely = likely_weights(names)
    if len(likely) > 1:
        raise InputError(f"the weight could be {' or '.join(map(repr, likely))}; choose one with weight")
    return likely[0] if likely else None
