"""Two columns that hold one quantity, such as a cost, for a row's own direction and for the way back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fw_tensor.tables.names import spelled, words_of

# The marks of both directions, before or after the quantity: AequilibraE and TransCAD; shapefiles; OpenStreetMap.
_MARKS = ("ab", "ba"), ("ft", "tf"), ("forward", "backward"), ("fwd", "bwd")


class ColumnPair(NamedTuple):
    there: str
    back: str
    quantity: str  # the name of both, which is `there` itself beside a name such as reverse_cost

    @property
    def obeys_direction(self) -> bool:
        """In pgRouting's tables only the signs of the costs say which directions are open."""
        return self.quantity != self.there


def _candidates(name: str) -> Iterator[tuple[str, str]]:
    """How the partner of a column would be spelled, and what the two would then hold."""
    letters, words = spelled(name), words_of(name)
    for there, back in _MARKS:
        if letters.startswith(there) and letters != there:
            yield back + letters.removeprefix(there), "_".join(words).removeprefix(there).strip("_")
        if letters.endswith(there) and letters != there:
            yield letters.removesuffix(there) + back, "_".join(words).removesuffix(there).strip("_")
    if len(letters) > 2:
        for form in ("reverse{}", "{}reverse", "rev{}", "r{}", "{}rev"):
            yield form.format(letters), name


def column_pairs(names: Sequence[str]) -> list[ColumnPair]:
    by_spelling = {spelled(name): name for name in reversed(names)}
    found = (
        next(
            (ColumnPair(name, by_spelling[back], both) for back, both in _candidates(name) if back in by_spelling), None
        )
        for name in names
    )
    return [pair for pair in found if pair]


def weight_column(names: Sequence[str], wanted: str) -> str:
    """`time` and `time_ba` both stand for the pair that `time_ab` begins."""
    is_a_column = spelled(wanted) in map(spelled, names)
    for pair in column_pairs(names):
        if pair.obeys_direction and spelled(wanted) == spelled(pair.back if is_a_column else pair.quantity):
            return pair.there
    return wanted


def opening_pair(names: Sequence[str], weight: str | None) -> ColumnPair | None:
    """The pair that says which directions of a row are open: the weight's own, or else pgRouting's costs."""
    pairs = column_pairs(names)
    own = (pair for pair in pairs if pair.there == weight)
    return next(own, None) or next((pair for pair in pairs if words_of(pair.there) == ["cost"]), None)
