"""Where the rows of a stream go. A kind of result is a consumer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.mapped import rows_of_draft
from fw_tensor.planning.question import Question
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.rows import NO_PARENTS, Tallies
from fw_tensor.tasks.task import Checkpoint, SparseRows, Workspace


class Consumer:
    """Its methods are called from several threads at once, for different rows and in any order."""

    matrix: Array | None = None  # all rows, for one that keeps them so
    parents: Array = NO_PARENTS  # of all rows, for a question that wants them
    checkpoint: Checkpoint | None = None  # told how many of the first rows are finished
    rows_together = 1  # it is quicker with a multiple of so many in a block

    def room(self, rows: slice) -> Array | None:
        """Memory in which these rows belong, which saves a copy."""
        return None

    def take(self, block: Block) -> None:
        """Finished rows. Unless they lie in its own room, they are overwritten afterwards."""

    def take_tallies(self, rows: slice, tallies: Tallies) -> None:
        """In place of `take`, if the question wants tallies and the method can count without making rows."""

    def take_sparse(self, rows: slice, found: SparseRows) -> None:
        """In place of `take`, if the question wants the nearest targets and the sources need few."""

    def in_order(self, order: Array) -> "Consumer | None":
        """One whose row i is the row order[i] of this one, if the order does not matter to it."""
        return None

    # For a run that is shared among workers.

    def recipe(self) -> "Recipe":
        """What makes an empty one of its kind there."""
        raise NotImplementedError

    def outcome(self, rows: slice) -> Any:
        """What it has made of these rows."""
        raise NotImplementedError

    def merge(self, rows: slice, outcome: Any) -> None:
        raise NotImplementedError

    @property
    def workspace(self) -> Workspace | None:
        if self.matrix is None or not self.matrix.flags.carray:
            return None
        return Workspace(self.matrix, self.checkpoint, self.parents)


Recipe = Callable[[Question, slice], Consumer]


class IntoMatrix(Consumer):
    """An array in memory, or one that is mapped from a file."""

    matrix: Array

    def __init__(self, matrix: Array, checkpoint: Checkpoint | None = None, parents: Array = NO_PARENTS) -> None:
        self.matrix, self.checkpoint, self.parents = matrix, checkpoint, parents

    def room(self, rows: slice) -> Array:
        return self.matrix[rows]

    def in_order(self, order: Array) -> Consumer | None:
        is_free = self.matrix.flags.carray and not self.checkpoint and not len(self.parents)
        return _IntoScatteredRows(self.matrix, order) if is_free else None

    def recipe(self) -> Recipe:
        return IntoRows.of

    def merge(self, rows: slice, outcome: Array) -> None:
        self.matrix[rows] = outcome


class _IntoScatteredRows(Consumer):
    def __init__(self, rows: Array, order: Array) -> None:
        self.rows, self.order = rows, order

    def take(self, block: Block) -> None:
        self.rows[self.order[block.rows]] = block.distances


class IntoRows(Consumer):
    """An array for the rows from `first` on."""

    def __init__(self, rows: Array, first: int) -> None:
        self.rows, self.first = rows, first

    def room(self, rows: slice) -> Array:
        return self.rows[rows.start - self.first : rows.stop - self.first]

    @classmethod
    def of(cls, question: Question, rows: slice) -> "IntoRows":
        return cls(np.empty((rows.stop - rows.start, len(question.targets)), question.dtype), rows.start)

    def take(self, block: Block) -> None:
        if not np.may_share_memory(block.distances, self.rows):
            self.room(block.rows)[...] = block.distances

    def outcome(self, rows: slice) -> Array:
        return self.rows


class IntoSharedFile(IntoRows):
    """Workers write their rows to the draft of a file themselves."""

    def __init__(self, draft: str, token: bytes) -> None:
        self.draft, self.token = draft, token

    def _for_rows(self, question: Question, rows: slice) -> "IntoSharedFile":
        own = IntoSharedFile(self.draft, self.token)
        own.rows, own.first = (
            rows_of_draft(self.draft, self.token, rows, len(question.targets), question.dtype),
            rows.start,
        )
        return own

    def recipe(self) -> Recipe:
        return self._for_rows

    def outcome(self, rows: slice) -> Any:
        return self.rows.flush() if isinstance(self.rows, np.memmap) else None

    def merge(self, rows: slice, outcome: None) -> None:
        pass
