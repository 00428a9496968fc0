"""A table as it was typed, before any cell is given a meaning."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


class TooManyRows(ValueError):
    """A file is over the row limit. Far over it, `rows` comes from a count of lines."""

    def __init__(self, source: str, rows: int, limit: int) -> None:
        super().__init__(f"{source} has about {rows:,} rows; the limit is {limit:,}")
        self.rows = rows


@dataclasses.dataclass(frozen=True)
class Table:
    """The data rows of a file or DataFrame.

    Attributes:
        source: What messages call the table.
        cells: The cells as typed, under unique names.
        rows: The number of each row in the file, as an editor or spreadsheet shows it.
        blank: Marks rows of bare separators, which may be spacing or a reading with nothing in it.
        has_header: False if the names were made up.
        delimiter: The separator of a text file.
        notes: What was skipped or assumed in reading.
    """

    source: str
    cells: pd.DataFrame
    rows: np.ndarray
    blank: np.ndarray
    has_header: bool
    delimiter: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray, note: str) -> "Table":
        """Selects or reorders rows, with a note that says why."""
        return dataclasses.replace(
            self,
            cells=self.cells.iloc[rows].reset_index(drop=True),
            rows=self.rows[rows],
            blank=self.blank[rows],
            notes=(*self.notes, f"{self.source}: {note}"),
        )

    def cell_error(self, row: int, column: str, problem: str) -> ValueError:
        """An error that locates and quotes one cell."""
        cell = str(self.cells[column].iloc[row])[:40]
        return ValueError(f"{self.source}, row {self.rows[row]}, column {column!r}: {cell!r} {problem}")


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """Wraps a DataFrame. Its index is ignored, and the labels 0, 1, 2, ... count as no header."""
    if frame.empty:
        raise ValueError(f"{source} has no data rows")
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    names = column_names([str(name) if has_header else "" for name in frame.columns])
    cells = frame.set_axis(names, axis="columns").reset_index(drop=True)
    return Table(source, cells, np.arange(1, len(frame) + 1), np.zeros(len(frame), bool), has_header)


def column_names(header: Sequence[str]) -> list[str]:
    """Unique one-line names. A column without one is called by its position: `column 3`."""
    names: list[str] = []
    for position, name in enumerate(header, start=1):
        names.append(unused_name(" ".join(name.split()) or f"column {position}", names))
    return names


def unused_name(name: str, taken: Iterable[str]) -> str:
    """The first of `name`, `name_2`, `name_3`, ... that is not taken."""
    taken = set(taken)
    candidates = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)


def describe_rows(rows: Sequence[int]) -> str:
    """Row numbers for a note: `row 3`, `rows 1, 2` or `rows 1, 2, 3 and 9 more`."""
    more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:3]))}{more}"
