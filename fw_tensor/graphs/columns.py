"""What the names of a table's columns mean, for files and data frames alike.

A name is judged by all of its words. So `origin_lat` is no end of an edge, and `time_zone` no weight.
"""

import re
from collections.abc import Sequence

from fw_tensor.errors import InputError, did_you_mean


def word_set(words: str) -> set[str]:
    return set(words.split())


WEIGHT_WORDS = word_set("weight cost distance dist length len time duration minutes km miles value w")

_SOURCE = word_set("source src from origin orig o u")
_TARGET = word_set("target tgt dst to destination dest d v")
# These often name times or other things, so they count only where the plain words are absent.
_VAGUE_SOURCE = word_set("start tail init parent sender departure begin a f i 1")
_VAGUE_TARGET = word_set("end head term child receiver arrival b t j 2")
_NEED_A_PARTNER = word_set("1 2 a b i j f t o d u v")
_IDS = word_set("id vid idx index no nr code key")
_VERTICES = _IDS | word_set("num number node vertex name label station city zone taz stop airport junction")
_VERTICES |= word_set("protein gene user person")
_COORDINATES = word_set("lat latitude lon lng long longitude x y z coord coords easting northing elevation geometry")
_NO_END = _COORDINATES | WEIGHT_WORDS | word_set("link edge date timestamp hour year type speed capacity lanes")
_NO_WEIGHT = _IDS | _COORDINATES | word_set("source src from origin target dst destination dest start end departure")
_NO_WEIGHT |= word_set("arrival zone type class category centre center unit units limit max stamp timestamp date year")
_NO_WEIGHT |= word_set("created updated added modified flag dir direction directed oneway reverse")
_GLUED = re.compile(rf"(from|to|source|target|start|end|src|dst|orig|dest|[abft])({'|'.join(sorted(_VERTICES))})(id)?")

End = tuple[int, tuple[str, ...]]  # how doubtful it is that a name is an end (0 is surest), and its other words
Doubt = tuple[bool | int, ...]


def words_of(name: object) -> list[str]:
    """The words of a column's name, whatever its case and punctuation."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def find_column(argument: str, wanted: int | str, names: Sequence[str], width: int) -> int:
    if isinstance(wanted, str):
        for spell in (str, lambda name: "".join(words_of(name))):
            if len(found := [place for place, name in enumerate(names) if spell(name) == spell(wanted)]) == 1:
                return found[0]
        known = f"the columns are {', '.join(names)}" if names else "the file has no header, so give its number from 0"
        raise InputError(f"{argument}={wanted!r} names no single column; {known}{did_you_mean(wanted, names)}")
    if not 0 <= wanted < width:
        raise InputError(f"{argument}={wanted}, but the columns run from 0 to {width - 1}")
    return int(wanted)


def _unglued(word: str) -> list[str]:
    glued = _GLUED.fullmatch(word)
    return [part for part in glued.groups() if part] if glued else [word]


def _as_end(name: str, plain: set[str], vague: set[str]) -> End | None:
    words = [part for word in words_of(name) for part in _unglued(word)]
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
    return {place: end for place, name in enumerate(names) if (end := _as_end(name, plain, vague))}


def _doubts(names: Sequence[str], own: dict[int, End], other: dict[int, End], taken: int | None) -> dict[int, Doubt]:
    """One that has a partner, as from_id has in to_id, comes first. An id comes before a name."""
    partners = {rest for place, (_, rest) in other.items() if taken in (None, place)}
    return {
        place: (rest not in partners, doubt, bool(rest), "name" in rest or "label" in rest)
        for place, (doubt, rest) in own.items()
        if place != taken and (rest in partners or not set(words_of(names[place])) & _NEED_A_PARTNER)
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


def reverse_of(name: str, names: Sequence[str]) -> str | None:
    """The column that holds the same for the way back, as pgRouting's reverse_cost does for cost."""
    words = "".join(words_of(name))
    spellings = {f"reverse{words}", f"{words}reverse", f"rev{words}", f"r{words}", f"{words}rev"}
    return next((other for other in names if "".join(words_of(other)) in spellings), None) if len(words) > 2 else None


def costs_each_way(names: Sequence[str], weight: str | None) -> tuple[str, str] | None:
    """The two columns that say which ways are open: the weight's own if it has a twin, and else the cost's."""
    for name in [weight] if weight and reverse_of(weight, names) else [n for n in names if words_of(n) == ["cost"]]:
        if back := reverse_of(name, names):
            return name, back
    return None
