"""The one type that every list of edges, trips, pairs or amounts becomes, whatever it was stored as."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.tables.names import find_column, is_total

SAMPLE_ROWS = 200
MOST_UNNAMED_COLUMNS = 256


class Column(Protocol):
    """`Cells` of text, or the typed `Values` of a frame. A `role` is what messages call the column."""

    def __len__(self) -> int: ...

    def empty(self) -> Array: ...

    def is_numeric(self) -> bool:
        """Whether it holds mostly numbers."""

    def row_name(self, place: int) -> str: ...

    def refuse(self, wrong: Array, complaint: str) -> None:
        """Raise for the first wrong cell, and name its row. `complaint` has {} where its value goes."""

    def require_filled(self, role: str, advice: str = "") -> None: ...

    def distinct(self) -> tuple[list[Any], Array]:
        """The different values, and which of them each cell has."""

    def ids(self) -> Array | None:
        """The vertices that it names. None for names that are still text."""

    def numbers(self, role: str, *, takes_nan: bool = False, blank: float | None = None) -> Array:
        """An empty cell is refused, unless `blank` is its value."""

    def amounts(self) -> Array:
        """float64 values, where an empty cell is nothing and true is 1."""

    def as_column(self) -> Array | None:
        """Numbers, with NaN for a blank. None if any cell is something else, or if all are blank."""

    def as_texts(self) -> Array | None:
        """Strings, as objects. None for what has no text, such as a geometry."""


@dataclass(frozen=True)
class Table:
    names: list[str]  # none where there is no header
    width: int
    height: int
    cells_of: Callable[[int, slice], Column]  # some rows of one column

    def __getitem__(self, place: int) -> Column:
        return self.cells_of(place, slice(None))

    def name_of(self, place: int) -> str:
        return self.names[place] if place < len(self.names) else f"column {place}"

    def place_of(self, argument: str, wanted: int | str) -> int:
        return find_column(argument, wanted, self.names, self.width)

    def sample(self, place: int) -> Column:
        """The last rows, which are past any titles, or all rows if those are empty."""
        last = self.cells_of(place, slice(-SAMPLE_ROWS, None))
        return self[place] if last.empty().all() else last

    @cached_property
    def numeric(self) -> list[int]:
        places = range(len(self.names) or min(self.width, MOST_UNNAMED_COLUMNS))
        return [place for place in places if self.sample(place).is_numeric()]

    def others(self, *taken: int | None) -> list[int]:
        return [place for place in range(self.width) if place not in taken]

    def require_no_total(self, ends: tuple[int, ...], kind: str) -> None:
        """A spreadsheet's last row may add up the ids too, and then looks like any other."""
        if self.height > 1 and 0 not in ends:
            last_two = self.cells_of(0, slice(-2, None))
            values, codes = last_two.distinct()
            if not is_total(values[codes[0]]) and is_total(values[codes[1]]):
                last_two.refuse(codes == codes[1], f"begins with {{}}, so it is a sum and no {kind}; remove it")
