"""What the names of a table's columns mean, for files and data frames alike.

A name is judged by all of its words. So `origin_lat` is no end of an edge, and `time_zone` no weight.
"""

import re
from collections.abc import Sequence
from enum import IntEnum

from fw_tensor.errors import InputError, did_you_mean, some_of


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

_PLAIN_AMOUNTS = word_set("amount demand trips flow volume vol vehicles trexpfac expfac expansion weight")
_VAGUE_AMOUNTS = word_set("total count value")
_TRAVELLERS = word_set("flows volumes passengers persons people commuters workers riders journeys tons tonnes")
_NUMBERS = word_set("num number no nr")  # "number of trips" is an amount, and "trip number" is none
_KEYS = word_set("id idx index key unnamed fid gid osmid uid uuid code")
_MEASURES = (WEIGHT_WORDS - _PLAIN_AMOUNTS - _VAGUE_AMOUNTS - {"w"}) | word_set("logsum speed toll fare depart")
_OCCASIONS = word_set("mode purpose period hour")
_OF_A_RECORD = word_set("tripid tourid personid householdid hhid hhno agentid vehicleid tripnum")

# What the column of vertices in a table of amounts may be called. The surest names come first.
_VERTEX_WORDS = word_set("node vertex osmid target label"), word_set("zone taz"), word_set("id"), word_set("name place")
_SURE_VERTEX = re.compile("(node|vertex|junction|intersection|stop|station)(id|no|nr|num|number|code|key)?")
_SURE_ZONE = re.compile("(zone|taz)(id|no|nr|num|number|code|key)?")
NAMES_NO_VERTEX = 2 * len(_VERTEX_WORDS)
_CLASSES = word_set("type class fclass category kind highway railway facility mode modes use uses surface access line")
_EDGE_IDS = [
    *(kind + "id" for kind in ("link", "edge", "segment", "arc", "", "g", "f", "object", "osm")),
    "link",
    "edge",
]

Choice = int | str | None  # of a column, by its name or its number from 0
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
        raise InputError(f"the {argument} could be {shown}; choose one with {argument}=")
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


def doubts_as_ends(names: Sequence[str], *, of_trips: bool) -> list[int]:
    """For each column, if names do not give the ends: 0 if it could be one, 1 if that is unlikely, and 2 if not."""

    def doubt(place: int, name: str) -> int:
        words = set(words_of(name))
        numbers_rows = not place and len(names) > 2 and is_row_number(name) and not likely_weights(names[2:3])
        if numbers_rows or (words & (_NO_END - word_set("x y z w")) and words <= _NO_END | _IDS):
            return 2
        is_record = words & _RECORDS and sum(words & _RECORDS <= set(words_of(other)) for other in names) == 1
        is_record = is_record and not words <= word_set("hh household segment")  # these may be places too
        return int(bool(is_record or (of_trips and words & (_PLAIN_AMOUNTS | _VAGUE_AMOUNTS))))

    return [doubt(place, name) for place, name in enumerate(names)]


def is_row_number(name: str) -> bool:
    return words_of(name) in _ROW_NUMBERS


def is_total(cell: object) -> bool:
    return bool(re.fullmatch(r"(?i)(grand |column |row )?(total|sum)s?:?", str(cell)))


def is_gmns_links(names: Sequence[str]) -> bool:
    spellings = set(map(spelled, names))
    return {"fromnodeid", "tonodeid"} <= spellings and bool({"linkid", "directed"} & spellings)


def is_id(name: str) -> bool:
    return bool(set(words_of(name)[-1:]) & (_KEYS | _NUMBERS)) or spelled(name) in _EDGE_IDS


def edge_id(names: Sequence[str]) -> str | None:
    """The column by which a table of results can be joined to the user's own."""
    by_spelling = {spelled(name): name for name in reversed(names)}
    return next((by_spelling[spelling] for spelling in _EDGE_IDS if spelling in by_spelling), None)


def is_kept_as_text(name: str, sample: list[str]) -> bool:
    """Whether it identifies or classifies the edges: by its name, or because its values repeat."""
    given = list(filter(None, sample))
    is_named = is_id(name) or bool(set(words_of(name)) & _CLASSES)
    return bool(given) and (is_named or (2 * len(set(given)) <= len(given) and spelled(name) not in _COORDINATES))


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
        raise InputError(f"the weight could be {' or '.join(map(repr, likely))}; choose one with weight=")
    return likely[0] if likely else None


class AmountClaim(IntEnum):
    """How surely a column of a list of trips holds their amounts, from the surest on."""

    PLAIN = 0  # trips, volume
    LIKELY = 1  # num_trips, peak_hour_trips, passengers
    POSSIBLE = 2  # am, w
    DOUBTFUL = 3  # time, peak_hour
    NONE = 4  # trip_id


def lists_single_trips(names: Sequence[str]) -> bool:
    return bool(_OF_A_RECORD & set(map(spelled, names)))


def amount_claim(name: str, *, is_first: bool, lists_records: bool) -> AmountClaim:
    """`is_first` says that it stands before the ends. Beside single trips, `trip_count` describes a tour."""
    words = words_of(name)
    every, last = set(words), set(words[-1:])
    amounts = _PLAIN_AMOUNTS if lists_records else _PLAIN_AMOUNTS | _VAGUE_AMOUNTS
    if every & amounts and not every & (_KEYS | _NUMBERS | _MEASURES | _OCCASIONS):
        return AmountClaim.PLAIN
    if every <= word_set("year month day date timestamp") or last & _KEYS or "unnamed" in every:
        return AmountClaim.NONE
    counts_something = words[0] in _NUMBERS and len(words) > 1 and not lists_records
    if (every & (amounts | _TRAVELLERS) or counts_something) and not last & _MEASURES:
        return AmountClaim.LIKELY
    if lists_records:
        return AmountClaim.DOUBTFUL if every <= _VAGUE_AMOUNTS else AmountClaim.NONE
    if last & _NUMBERS:
        return AmountClaim.NONE if is_first or every & _RECORDS else AmountClaim.DOUBTFUL
    return AmountClaim.DOUBTFUL if every & (_MEASURES | _OCCASIONS | _KEYS) else AmountClaim.POSSIBLE


def vertex_doubt(name: str) -> int:
    """How doubtful it is that a column beside amounts names their vertices, from 0 up to NAMES_NO_VERTEX."""
    if _SURE_VERTEX.fullmatch(spelled(name)) or _SURE_ZONE.fullmatch(spelled(name)):
        return 2 if names_zones(name) else int(not spelled(name).startswith(("node", "vertex")))
    words = set(words_of(name))
    return next((2 * rank + 1 for rank, kinds in enumerate(_VERTEX_WORDS) if words & kinds), NAMES_NO_VERTEX)


def names_zones(name: str) -> bool:
    return bool(_SURE_ZONE.fullmatch(spelled(name)) or set(unglued_words(name)) & _VERTEX_WORDS[1])


def locates(name: str) -> bool:
    """Whether a column beside amounts is an id or a coordinate. `jobs_x`, which a merge of frames makes, is neither."""
    words = set(words_of(name))
    is_point = words <= _COORDINATES | word_set("node zone taz point pos position centroid center centre utm")
    is_degrees = words & word_set("lat lon lng latitude longitude coord")
    is_vertex = _SURE_VERTEX.fullmatch(spelled(name)) or _SURE_ZONE.fullmatch(spelled(name))
    return bool(is_point or is_degrees or is_vertex or is_id(name) or "unnamed" in words)
