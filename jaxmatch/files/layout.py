"""Finds the header and the data among the titles, units, comments and totals of a sheet or text file."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmatch.tables.dates import is_clock, is_date
from jaxmatch.tables.names import says_time
from jaxmatch.tables.numbers import DASHES, is_missing, is_number
from jaxmatch.tables.table import Table, TooManyRows, column_names, describe_rows

SAMPLE = 400  # The data must start within half this many rows.

_UNIT = re.compile(
    r"[(\[].*[)\]]|°.?|deg.*|%|\w{1,3}/\S{1,4}|[kmh]?(?:[msgvwk]|pa|hz|bar)|pp[mb]|mph|utc"
    r"|celsius|fahrenheit|kelvin|percent|seconds|met(?:er|re)s|knots|volts",
    re.I,
)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.I)
_COMMENT = re.compile(r"#(?:\s|[^\d\s][^!?/]*[a-z])|```")  # Not #12, #N/A or #DIV/0!.


class Row(NamedTuple):
    """A row's number in the file and its cells: text, or a spreadsheet's own numbers and dates."""

    number: int
    cells: list[Any]


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, date or time, as opposed to a word or nothing."""
    if is_missing(cell):
        return False
    return not isinstance(cell, str) or is_number(cell) or is_date(cell) or is_clock(cell)


def _is_word(cell: object) -> bool:
    return not is_missing(cell) and not is_value(cell)


def _is_blank(cells: Iterable[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def take_rows(rows: Iterable[Row], path: Path, max_rows: int | None, count: Callable[[], int]) -> list[Row]:
    """Collects rows, but stops as soon as there are clearly more than `max_rows` of data."""
    taken, filled = [], 0
    for row in rows:
        taken.append(row)
        filled += any(row.cells)
        if max_rows is not None and filled > max_rows + SAMPLE:
            raise TooManyRows(str(path), max(count(), filled - 1), max_rows)
    return taken


def find_table(rows: list[Row], source: str, delimiter: str | None, notes: Sequence[str] = ()) -> Table:
    """Builds the table from the rows of a file, with a note for every row that it leaves out."""
    sample = list(itertools.islice((row for row in rows if not _is_blank(row.cells)), SAMPLE))
    if not sample:
        raise ValueError(f"{source} is empty")
    numeric = _value_columns(sample)
    if not numeric:
        problem = "no data rows" if len(sample) == 1 else "no column of numbers"
        raise ValueError(f"{source} has {problem}")

    header = _header(sample, numeric)
    # Without a header, a first row such as NA,NA is data too.
    data = (row for row in sample if _has_value(row, numeric) or all(map(is_missing, row.cells)))
    start = header.number + 1 if header else next(data).number
    width = len(header.cells) if header else max(len(row.cells) for row in sample if row.number >= start)
    body = [row for row in rows if row.number >= start and (width == 1 or row.cells != [""])]

    units = list(itertools.takewhile(lambda row: _is_units(row, numeric), body[:3]))
    footer = itertools.takewhile(
        lambda row: _is_footer(row, numeric), (row for row in reversed(body) if not _is_blank(row.cells))
    )
    skipped = {
        "above the table": [row.number for row in sample if row.number < start and row is not header],
        "as units": [row.number for row in units],
        "below the table": sorted(row.number for row in footer),
    }
    skipped["as comments or a repeated header"] = [
        row.number
        for row in body[len(units) :]
        if (_is_comment(row, numeric) or (header and row.cells == header.cells))
        and row.number not in skipped["below the table"]
    ]
    notes = [*notes, *(f"{source}: skipped {describe_rows(n)} {why}" for why, n in skipped.items() if n)]
    dropped = set(itertools.chain(*skipped.values()))
    return _assemble(header, [row for row in body if row.number not in dropped], width, source, delimiter, notes)


def _value_columns(sample: list[Row]) -> list[int]:
    """The positions that mostly hold values, judged well below any header."""
    rows = [row.cells for row in sample[len(sample) // 2 :]]
    rows = list(itertools.islice((cells for cells in rows if any(map(is_value, cells))), 15))
    rows = rows or [row.cells for row in sample if any(map(is_value, row.cells))]
    columns = itertools.zip_longest(*rows, fillvalue="")
    return [j for j, cells in enumerate(columns) if sum(map(is_value, cells)) > sum(map(_is_word, cells))]


def _at(row: Row, positions: list[int]) -> list[Any]:
    return [row.cells[j] for j in positions if j < len(row.cells)]


def _has_value(row: Row, numeric: list[int]) -> bool:
    return any(map(is_value, _at(row, numeric)))


def _header(sample: list[Row], numeric: list[int]) -> Row | None:
    """Of the rows above the data, the one with the most distinct names."""

    def is_data(row: Row) -> bool:
        cells = _at(row, numeric)
        words = [cell for cell in cells if _is_word(cell)]
        wide = 2 * len(cells) > len(numeric)
        return wide and sum(map(is_value, cells)) > len(words) and not any(map(says_time, words))

    def can_name(row: Row) -> bool:
        names = [cell for cell in _at(row, numeric) if cell != ""]
        words = [cell for cell in names if _is_word(cell)]
        if len(words) <= sum(map(is_value, names)) and not any(map(says_time, words)):
            return False
        return 2 * len(names) > len(numeric) or row.cells[0] == ""

    def merit(row: Row) -> tuple[int, ...]:
        names = [str(cell).strip() for cell in row.cells if not is_missing(cell)]
        units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) >= len(names)
        distinct = len({cell for cell in _at(row, numeric) if not is_missing(cell)})
        # A title or a `key,value` line above can tie with a narrow header; only units below, with a wide one.
        place = -row.number if len(numeric) > 2 else row.number
        return distinct, any(map(says_time, names)), not units, not _COMMENT.match(str(row.cells[0])), place

    if _is_numbered(sample):
        return sample[0]
    above = itertools.takewhile(lambda row: not is_data(row), sample)
    return max(filter(can_name, above), key=merit, default=None)


def _is_numbered(sample: list[Row]) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes above a frame without names."""
    first = [str(cell) for cell in sample[0].cells]
    labels = first[1:] if first[0] == "" else first
    fractions = any("." in str(cell) for row in sample[1:10] for cell in row.cells)
    return labels == [str(j) for j in range(len(labels))] and (first[0] == "" or (len(first) > 1 and fractions))


def _is_units(row: Row, numeric: list[int]) -> bool:
    cells = _at(row, numeric)
    if len(numeric) == 1:  # A lone word could as well be a mistyped number.
        return any(_UNIT.fullmatch(str(cell).strip()) for cell in cells)
    return any(map(_is_word, cells)) and not any(map(is_value, cells))


def _is_footer(row: Row, numeric: list[int]) -> bool:
    first, *rest = row.cells
    if _TOTAL.fullmatch(str(first).strip()):
        return True
    if not _is_word(first) or not _is_blank(rest) or (numeric == [0] and not rest):
        return False
    # A lone word in a row of full width is more likely a label, or a mistyped number.
    return not rest or (0 in numeric and " " in first.strip())


def _is_comment(row: Row, numeric: list[int]) -> bool:
    """A first column of labels may hold `#tags`; the values beside them show that they are data."""
    first = row.cells[0]
    return isinstance(first, str) and bool(_COMMENT.match(first)) and (0 in numeric or not _has_value(row, numeric))


def _assemble(
    header: Row | None, body: list[Row], width: int, source: str, delimiter: str | None, notes: list[str]
) -> Table:
    names = [str(cell).strip() for cell in header.cells] if header else [""] * width
    names[0] = names[0].removeprefix("#").strip() or names[0]
    for row in body:
        if len(row.cells) > width and not _is_blank(row.cells[width:]):
            raise ValueError(
                f"{source}, row {row.number}: {len(row.cells)} cells, but the table has {width} columns; "
                f"name every column, and quote any cell that contains {delimiter!r}"
            )
    blank = np.array([not str(row.cells[0]).strip() and _is_blank(row.cells) for row in body], bool)
    if blank.all():
        raise ValueError(f"{source} has no data rows")
    # Dashes right below the header may be units, and so are no more surely data than a blank row is.
    blank[0] |= header is not None and all(str(cell).strip() in DASHES | {""} for cell in body[0].cells)

    grid = np.array([c if len(c) == width else (c + [""] * width)[:width] for _, c in body], object)
    used = [j for j in range(width) if names[j] or not _is_blank(grid[:, j])]
    kept = used if header else list(range(used[0], used[-1] + 1))
    if short := [row.number for row in body if len(row.cells) <= kept[-1] and not _is_blank(row.cells)]:
        notes.append(f"{source}: too few cells in {describe_rows(short)}; the rest count as missing")
    if repeated := [name for j, name in enumerate(names) if name and name in names[:j]]:
        notes.append(f"{source}: more than one column is called {repeated[0]!r}; later ones are numbered")
    cells = pd.DataFrame(grid[:, kept], columns=column_names([names[j] for j in kept]), dtype=object)
    numbers = np.array([row.number for row in body])
    return Table(source, cells, numbers, blank, header is not None, delimiter, tuple(notes))
