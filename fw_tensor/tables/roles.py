"""Gives the columns of a table their roles: the ends, the weight, the amount, or the vertex that has amounts.

The caller's arguments decide first, and then the names. What is decided in any other way draws a warning.
"""

from dataclasses import dataclass

from fw_tensor.errors import InputError, some_of, warn
from fw_tensor.tables import names as meaning
from fw_tensor.tables.column_pairs import column_pairs, opening_pair, weight_column
from fw_tensor.tables.directions import may_give_directions
from fw_tensor.tables.names import AmountClaim, Choice, likely_weights, spelled, words_of
from fw_tensor.tables.table import Table

GMNS_WEIGHT = "length"
GMNS_ADVICE = (
    "; GMNS leaves the length optional, so fill it, or choose another column with weight=, or weight=False for none"
)
_CHOOSE_WEIGHT = "choose one with weight=, or weight=False for none"
_CHOOSE_AMOUNT = "choose one with amount=, or amount=False to count the rows"


@dataclass(frozen=True)
class EdgeChoices:
    """What the caller has settled about a table of edges."""

    directed: bool | None = None
    source: Choice = None
    target: Choice = None
    weight: Choice = None  # False asks for no weights
    no_edge: float | None = None
    is_gmns: bool = False  # whatever its columns
    guesses_weight: bool = True  # a frame takes only "weight", or a cost for each way, unasked

    @property
    def takes_nan(self) -> bool:
        return self.no_edge != self.no_edge


def _shown(table: Table, places: list[int], joint: str = " or ") -> str:
    return some_of((repr(table.names[place]) if table.names else f"column {place}" for place in places), joint, 8)


def choose_ends(
    table: Table, source: Choice, target: Choice, value: int | None, *, of_trips: bool = False
) -> tuple[int, int]:
    """`value` is the column of the weight or the amount, if the caller named it."""
    asked = {"source": source, "target": target}
    found = meaning.find_ends(
        table.names, *(None if at is None else table.place_of(role, at) for role, at in asked.items())
    )
    open_roles = [role for role, place in zip(asked, found, strict=True) if place is None]
    doubts = meaning.doubts_as_ends(table.names, of_trips=of_trips) or [0] * max(table.width, 3)
    free = [place for place in range(len(doubts)) if place not in (*found, value)]
    guessed = sorted(sorted(free, key=doubts.__getitem__)[: len(open_roles)])
    if open_roles and table.names:
        problem = f"its header does not name the {' and '.join(open_roles)} among {some_of(map(repr, table.names))}"
        advice = f"choose with {' and '.join(f'{role}=' for role in open_roles)}"
        # Beside one named end, the number of a row or of a trip is surely not the other.
        if len(guessed) < len(open_roles) or max(doubts[place] for place in guessed) >= len(open_roles):
            raise InputError(f"{problem}; {advice}")
        warn(f"{problem}, so {_shown(table, guessed, ' and ')} will serve; {advice}")
    first, second = (guessed.pop(0) if place is None else place for place in found)
    if first == second:
        raise InputError(f"source and target are both column {first}")
    return first, second


# Weights.


def asked_weight(table: Table, weight: Choice) -> int | None:
    if weight is None or weight is False:
        return None
    return table.place_of("weight", weight_column(table.names, weight) if isinstance(weight, str) else weight)


def _each_way_cost(numeric: list[str]) -> str | None:
    if not (pair := opening_pair(numeric, None)):
        return None
    if weights := [name for name in numeric if words_of(name) == ["weight"]]:
        warn(
            f"it has {weights[0]!r} as well as {pair.there!r} and {pair.back!r}, and the costs are taken; "
            f"say which with weight={pair.there!r} or weight={weights[0]!r}"
        )
    return pair.there


def _in_place_of_length(names: list[str], cost: str | None, numeric: list[str], candidates: list[str]) -> str | None:
    """In GMNS, a column that plainly holds weights stands in. Links with no numbers at all weigh 1."""
    likely = likely_weights(numeric)
    named = [name for name in likely if spelled(name) == "weight"] or likely
    if stand_in := cost or (named[0] if len(named) == 1 else None):
        warn(f"its GMNS links have no length, so {stand_in!r} is the weight; say so with weight={stand_in!r}")
        return stand_in
    if candidates or GMNS_WEIGHT in map(spelled, names):
        raise InputError(f"its GMNS links have no length{GMNS_ADVICE}")
    return None


def _weight_by_meaning(names: list[str], filled: list[str], numeric: list[str], *, is_gmns: bool) -> str | None:
    if is_gmns and (lengths := [name for name in filled if words_of(name) == [GMNS_WEIGHT]]):
        return lengths[0]
    backs = {pair.back for pair in column_pairs(numeric)}
    forward = [name for name in numeric if name not in backs]
    candidates = [name for name in forward if meaning.may_be_weight(name) and not may_give_directions(name)]
    if is_gmns and (meaning.is_gmns_links(names) or GMNS_WEIGHT in names or likely_weights(forward)):
        return _in_place_of_length(names, _each_way_cost(numeric), forward, candidates)
    if named := _each_way_cost(numeric) or meaning.usual_weight(forward) or meaning.usual_weight(filled):
        return named
    if len(candidates) > 1:
        raise InputError(f"the weight could be {some_of(map(repr, candidates), ' or ', 8)}; {_CHOOSE_WEIGHT}")
    return candidates[0] if candidates else None


def warn_of_unused_weights(names: list[str], how: str) -> None:
    if likely := likely_weights(names):
        shown = " and ".join(map(repr, likely))
        warn(f"every edge weighs 1, though the edges have {shown}; to use that, {how.format(likely[0])}")


def _weight_of_frame(names: list[str], filled: list[str], numeric: list[str]) -> str | None:
    if "weight" in filled:
        return "weight"
    if (pair := opening_pair(names, None)) and pair.there in numeric:
        return pair.there
    warn_of_unused_weights(numeric, "pass weight={!r}")
    return None


def _unnamed_weight(table: Table, others: list[int], numeric: list[int], choices: EdgeChoices) -> int | None:
    if len(others) == 1 and (numeric or table.cells_of(others[0], slice(1)).is_numeric()):
        return others[0]
    if not numeric or None not in (choices.source, choices.target):
        return None
    raise InputError(
        f"its rows have {table.width} cells, so they form no square table, and as edges "
        f"their weight could be in column {', '.join(map(str, numeric[:8]))}; {_CHOOSE_WEIGHT}"
    )


def choose_weight(table: Table, ends: tuple[int, int], choices: EdgeChoices) -> int | None:
    if choices.weight is not None:
        return asked_weight(table, choices.weight)
    names, others = table.names, table.others(*ends)
    numeric = [place for place in table.numeric if place in others]
    if not names:
        return _unnamed_weight(table, others, numeric, choices)
    filled = [
        names[place] for place in others if likely_weights([names[place]]) and not table.sample(place).empty().all()
    ]
    numbers, is_gmns = [names[place] for place in numeric], choices.is_gmns or meaning.is_gmns_links(names)
    if choices.guesses_weight:
        name = _weight_by_meaning(names, filled, numbers, is_gmns=is_gmns)
    else:
        name = _weight_of_frame(names, filled, numbers)
    return None if name is None else names.index(name)


# Amounts.


def _amount_claims(table: Table, ends: tuple[int, int]) -> dict[int, AmountClaim]:
    """Of the columns that could hold amounts. One that says so plainly is held to it, even if it has no number."""
    lists_records = meaning.lists_single_trips(table.names)
    claims = {
        place: meaning.amount_claim(table.names[place], is_first=place < min(ends), lists_records=lists_records)
        for place in table.others(*ends)
    }
    return {
        place: claim
        for place, claim in claims.items()
        if claim == AmountClaim.PLAIN or (claim != AmountClaim.NONE and place in table.numeric)
    }


def choose_amount(table: Table, ends: tuple[int, int]) -> int | None:
    """For a list of trips whose caller named no column. None where each row is one trip."""
    claims = _amount_claims(table, ends) if table.names else dict.fromkeys(table.others(*ends), AmountClaim.PLAIN)
    if not claims:
        if unused := [place for place in table.numeric if place not in ends]:
            warn(f"each row counts as one trip, which leaves {_shown(table, unused, ' and ')} unused; {_CHOOSE_AMOUNT}")
        return None
    surest = min(claims.values())
    best = [place for place, claim in claims.items() if claim == surest]
    if len(best) > 1:
        raise InputError(f"the amount could be {_shown(table, best)}; {_CHOOSE_AMOUNT}")
    rivals = [place for place, claim in claims.items() if surest < claim <= AmountClaim.LIKELY]
    if rivals or surest == AmountClaim.DOUBTFUL:
        doubt = f"and not {_shown(table, rivals)}" if rivals else "though its name does not say so"
        warn(f"{_shown(table, best)} is taken as the amount, {doubt}; {_CHOOSE_AMOUNT}")
    return best[0]


def choose_vertex(table: Table, fitting: list[int]) -> int:
    """For a table of amounts by vertex. The columns in `fitting` have a vertex in their first row."""
    if not table.names:
        return 0
    for doubt in range(meaning.NAMES_NO_VERTEX):
        if len(named := [place for place, name in enumerate(table.names) if meaning.vertex_doubt(name) == doubt]) == 1:
            return named[0]
    if len(fitting) == 1 and fitting[0] not in table.numeric:
        return fitting[0]
    raise InputError(
        f"its header does not name the vertices among {some_of(map(repr, table.names))}; choose with vertex="
    )


def choose_amounts(table: Table, vertex: int) -> list[int]:
    """All numbers and flags beside the vertices, but for ids and coordinates."""

    def holds_amounts(place: int) -> bool:
        values = {str(value).lower() for value in table.sample(place).distinct()[0]} - {"", "none"}
        return place in table.numeric or (bool(values) and values <= {"true", "false"})

    others = [place for place in table.others(vertex) if not meaning.locates(table.name_of(place))]
    if not (places := list(filter(holds_amounts, others))):
        raise InputError("it has no column of amounts; choose one with amount=")
    return places
