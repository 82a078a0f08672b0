"""What every format gives: named columns, and their cells a batch of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import pyarrow as pa

from desq.util.errors import InputError


class CellKind(Enum):
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()
    EMPTY = auto()
    UNKNOWN = auto()  # empty in the rows seen so far


@dataclass(frozen=True)
class Column:
    name: str  # empty if the file gives none
    kind: CellKind
    decimal: str | None = "."  # the mark that its text probably uses; None if there is no telling
    is_huge: bool = False  # whether its text has whole numbers that a float would round
    is_clock: bool = False  # whether its numbers are times of day, such as 0855


@dataclass(frozen=True)
class Batch:
    cells: Mapping[int, pa.Array]  # by the column's position
    place: Callable[[int], str]  # where a row is in the file, such as "line 12"


class Remarks:
    """What the user should hear about a file. A doubt is a note that may mean a wrong answer."""

    def __init__(self) -> None:
        self.notes: dict[str, str] = {}
        self.doubts: list[str] = []

    def note(self, topic: str, text: str) -> None:
        """Keep the first remark on each topic."""
        self.notes.setdefault(topic, text)

    def doubt(self, topic: str, text: str) -> None:
        if topic not in self.notes:
            self.doubts.append(text)
        self.note(topic, text)


@dataclass(frozen=True)
class Declared:
    """What a format says about its values, so that the user need not."""

    time: int  # the columns of the times, which are in seconds, of the runs and of the recorders
    run: int
    recorder: int
    holds: str = ""  # for a level: "after" each time, "before" it, or "linear" between them
    unit: str = ""
    settings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by run
    has_units_apart: bool = False  # the recorders differ in their units


@dataclass(frozen=True)
class FileTable:
    """``read`` is called once, with the positions of the columns wanted.

    It gives cells in any Arrow type. A position that maps to a decimal mark is wanted only for
    its numbers, so text may be parsed on the spot where it is plain; one that maps to None is not.
    The mapping may gain or lose columns between two batches.
    """

    columns: list[Column]
    read: Callable[[Mapping[int, str | None]], Iterator[Batch]]
    values: int | None = None  # the column to analyse, if the format has chosen it
    advice: str = ""  # what else to try when the user's column is not found
    declared: Declared | None = None


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows its place in the file turns this into an error."""

    def __init__(self, row: int, cell: object, problem: str, side: int = 0) -> None:
        super().__init__(problem)
        self.row, self.cell, self.problem = row, cell, problem
        self.side = side  # 1 for the end of a duration


def damaged(name: str, kind: str) -> InputError:
    return InputError(f"{name} is cut off or damaged, and is no whole {kind}: write it again.")


def numbered_rows(before: int) -> Callable[[int], str]:
    """The places of a batch's rows, in a format that has no lines."""
    return lambda row: f"row {before + row + 1}"
