"""Where the rows of a stream go. A kind of result is a consumer."""

from fw_tensor.machine.array_types import Array
from fw_tensor.running.block import Block
from fw_tensor.work.rows import NO_PARENTS, Tallies
from fw_tensor.work.task import Checkpoint, SparseRows, Workspace


class Consumer:
    """Its methods are called from several threads at once, for different rows and in any order."""

    matrix: Array | None = None  # all rows, for one that keeps them so
    parents: Array = NO_PARENTS  # of all rows, for a question that wants them
    checkpoint: Checkpoint | None = None  # told how many of the first rows are finished

    def room(self, rows: slice) -> Array | None:
        """Memory in which these rows belong, which saves a copy."""
        return None

    def take(self, block: Block) -> None:
        """Finished rows. Unless they lie in its own room, they are overwritten afterwards."""

    def take_tallies(self, rows: slice, tallies: Tallies) -> None:
        """In place of `take`, if the question wants tallies and the method can count without making rows."""

    def take_sparse(self, rows: slice, found: SparseRows) -> None:
        """In place of `take`, if `run_within_reach` finds that the sources reach few targets."""

    @property
    def workspace(self) -> Workspace | None:
        if self.matrix is None or not self.matrix.flags.carray:
            return None
        return Workspace(self.matrix, self.checkpoint, self.parents)


class IntoMatrix(Consumer):
    """An array in memory, or one that is mapped from a file."""

    matrix: Array

    def __init__(self, matrix: Array, checkpoint: Checkpoint | None = None, parents: Array = NO_PARENTS) -> None:
        self.matrix, self.checkpoint, self.parents = matrix, checkpoint, parents

    def room(self, rows: slice) -> Array:
        return self.matrix[rows]


class IntoRows(Consumer):
    """An array for the rows from `first` on."""

    def __init__(self, rows: Array, first: int) -> None:
        self.rows, self.first = rows, first

    def room(self, rows: slice) -> Array:
        return self.rows[rows.start - self.first : rows.stop - self.first]
