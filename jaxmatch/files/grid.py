"""The second stage: a text file or a sheet as rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxmatch.tables.dates import is_clock, is_date
from jaxmatch.tables.names import says_time
from jaxmatch.tables.numbers import is_missing, is_number, is_quantity
from jaxmatch.tables.table import Guess, Overrides, TooManyRows, spread

SAMPLE = 1000  # The data must start within this many rows.
WIDEST = 60  # This many columns are enough to tell a row's kind.
MARK = r"(?:#+|%+|//+|!+|;+|\*+)"  # What starts a comment.
_LONGEST_LINE = 2**20
_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Row(NamedTuple):
    """A row's place in the grid, its cells, and their kinds: t for a time, n a number, w a word and . nothing."""

    at: int
    cells: tuple[Any, ...]
    kinds: str

    def within(self, usual: str) -> str:
        """The kinds of its cells in the columns whose `usual` kind is a value."""
        return "".join(kind for kind, expected in zip(self.kinds, usual, strict=False) if expected in "tn")

    def names_time(self, usual: str) -> bool:
        """Whether it has a word where the data has times, or a word for time where it has numbers."""
        cells = zip(self.cells, self.kinds, usual, strict=False)
        return any(kind == "w" and (below == "t" or (below == "n" and says_time(cell))) for cell, kind, below in cells)

    def is_data(self, usual: str) -> bool:
        kinds = self.within(usual)
        wide = 2 * len(kinds) > count_values(usual)
        return wide and count_values(kinds) > kinds.count("w") and not self.names_time(usual)


class Grid(NamedTuple):
    """Rows of text, or of a sheet's own numbers and dates; each one's number in the file; and the first lines."""

    rows: list[tuple[Any, ...]]
    numbers: list[int]
    guess: Guess
    delimiter: str | None = None
    lines: Sequence[str] = ()

    def row(self, at: int) -> Row:
        return Row(at, self.rows[at], "".join(map(_kind, self.rows[at][:WIDEST])))

    def line(self, row: Row) -> str:
        return "".join(self.lines[self.numbers[row.at] - 1 :][:1])


def count_values(kinds: str) -> int:
    return kinds.count("n") + kinds.count("t")


def _kind(cell: object) -> str:
    if is_missing(cell):
        return "."
    if isinstance(cell, str) and is_number(cell):
        return "n"
    return "t" if is_date(cell) or is_clock(cell) else "w" if isinstance(cell, str) and not is_quantity(cell) else "n"


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, date or time, as opposed to a word or nothing."""
    return _kind(cell) in "tn"


def split_text(text: str, name: str, overrides: Overrides, max_rows: int) -> Grid:
    """Splits CSV, TSV or columns of spaces."""
    count = text.count("\n") or text.count("\r")
    if count > 4 * max_rows + 2 * SAMPLE:  # Even with blank lines between the rows.
        raise TooManyRows(name, count - 1, max_rows)
    head = re.split(r"\r\n|\r|\n", text[: 16 * _LONGEST_LINE], maxsplit=SAMPLE + (overrides.skip_rows or 0))
    head = head[:-1] if count >= len(head) else head
    if max(map(len, head), default=0) > _LONGEST_LINE:
        raise ValueError(f"{name} has a line of more than {_LONGEST_LINE:,} characters; it needs a row for each time")
    own = _delimiter(head[overrides.skip_rows or 0 :] or head)
    given = _WORDS.get(overrides.delimiter or "", overrides.delimiter)
    if given and len(given) != 1:
        raise ValueError(f"--delimiter must be one character, tab or space, not {given!r}")
    if given and ("delimiter" not in overrides.shared or any(given in line for line in head[len(head) // 2 :])):
        own = Guess("delimiter", given, "--delimiter")

    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    # A title or a comment may hold any quotation marks.
    first = (
        line.replace('"', "") if _misquoted(line, own.value, number < (overrides.skip_rows or 0)) else line
        for number, line in enumerate(itertools.islice(lines, SAMPLE))
    )
    lines = itertools.chain(first, lines)
    if own.value == " ":  # The mark before a header from np.savetxt is not a column.
        marked = re.compile(rf"^({MARK}) +")
        lines = (marked.sub(r"\1", line.replace("\t", " ").strip()) for line in lines)
    lines = (line if line.strip(" \r\n") else "\n" for line in lines)
    reader = csv.reader(lines, delimiter=own.value, skipinitialspace=True, strict=True)
    rows, numbers, number, filled = [], [], 1, 0
    try:
        for cells in reader:
            if cells:
                rows.append(tuple(cells))
                numbers.append(number)
                if (filled := filled + any(cells)) > max_rows + 2 * SAMPLE:
                    raise TooManyRows(name, count - 1, max_rows)
            number = reader.line_num + 1
    except csv.Error as error:
        problem = "check the quotation marks from this row on, or skip a title with --skip-rows"
        raise ValueError(f"{name}, row {number}: {error}; {problem}") from error
    return Grid(rows, numbers, own, own.value, head)


def _misquoted(line: str, delimiter: str, skipped: bool) -> bool:
    try:
        next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:  # An open quote in the data may be a cell of several lines.
        return skipped or bool(re.match(MARK, line)) or (line.count('"') % 2 == 0 and delimiter not in line)
    return False


def _delimiter(lines: list[str]) -> Guess:
    """The separator that leaves the most text in cells that are numbers and dates."""
    lines = [line[:2000] for line in lines if line.strip() and not re.match(f"{MARK} |```", line)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        return Guess("delimiter", declared[1], "its first line")
    body = spread([line for line in lines if re.search(r"\d", line)], 30) or lines
    lone = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines[len(lines) // 2 :][-10:])
    if lines and lone and not is_value(lines[0]) and not any("," in line and not is_value(line) for line in lines):
        return Guess("delimiter", ";", "one name stands above one column, perhaps with decimal commas")

    def covered(delimiter: str) -> float:
        spaced = (line.replace("\t", " ").strip() if delimiter == " " else line for line in body)
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in spaced]
        cells = (
            cell for row in rows if len(row) > 1 or (delimiter == "," and not is_quantity("".join(row))) for cell in row
        )
        values = sum(len(cell.strip()) for cell in cells if is_value(cell))
        # Spaces also stand inside cells, so they must do clearly better.
        return values / (1.5 if delimiter == " " else 1) - all(len(row) == 1 for row in rows) / 2

    return Guess("delimiter", max("\t;|, ", key=covered), "it cuts the most numbers and dates out of the lines")
