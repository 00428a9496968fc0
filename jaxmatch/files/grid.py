"""The second stage: a text file or a sheet as rows of cells."""

import csv
import io
import itertools
import random
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from jaxmatch.files.cells import is_value, kind_of
from jaxmatch.files.decoration import has_fields, split_fields, split_stamp, undecorated, without_name
from jaxmatch.tables.names import says_time
from jaxmatch.tables.numbers import is_quantity
from jaxmatch.tables.table import Guess, Overrides, TooManyRows, check_shape

SAMPLE = 1000  # The data must start within this many rows.
WIDEST = 60  # This many columns are enough to tell a row's kind.
MARK = r"(?:#+|%+|//+|!+|;+|\*+)"  # What starts a comment.
_MARKED = re.compile(rf"^({MARK}) +")  # The mark before a header from np.savetxt is not a column.
_LONGEST_LINE = 2**20
_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Row(NamedTuple):
    """A row's place in the grid, its cells, and their kinds: t for a time, n a number, w a word and . nothing."""

    at: int
    cells: tuple[Any, ...]
    kinds: str

    def kind(self, column: int) -> str:
        return self.kinds[column : column + 1] or "."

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
    """A file as rows of cells.

    Attributes:
        rows: Text, or a sheet's own numbers and dates.
        numbers: Each row's number in the file.
        guess: How they were cut.
        delimiter: The separator of a text file.
        lines: Its first lines.
        stamp: How the first line with a monitor's time began, if that time was made the first cell.
        names: For each column, the name that stood in its cells.
        decoration: What was taken off the cells.
    """

    rows: list[tuple[Any, ...]]
    numbers: list[int]
    guess: Guess
    delimiter: str | None = None
    lines: Sequence[str] = ()
    stamp: str = ""
    names: Mapping[int, str] = MappingProxyType({})
    decoration: Sequence[str] = ()

    def undecorated(self) -> "Grid":
        """Without what all the cells of a column share."""
        rows, found = undecorated(self.rows, self.rows[:SAMPLE][-200:])
        shown = [f"{each.prefix}…{each.suffix}" for each in found.values()]
        names = {j: each.name for j, each in found.items() if each.name}
        return self._replace(rows=rows, names=names, decoration=[f"{self.stamp}…"] * bool(self.stamp) + shown)

    def row(self, at: int) -> Row:
        return Row(at, self.rows[at], "".join(map(kind_of, self.rows[at][:WIDEST])))

    def line(self, row: Row) -> str:
        return "".join(self.lines[self.numbers[row.at] - 1 :][:1])


def count_values(kinds: str) -> int:
    return kinds.count("n") + kinds.count("t")


def is_blank(cells: Iterable[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def split_text(text: str, name: str, overrides: Overrides, max_rows: int) -> Grid:
    """Splits CSV, TSV or columns of spaces."""
    count = text.count("\n") or text.count("\r")
    if count > 4 * max_rows + 2 * SAMPLE:  # Even with blank lines between the rows.
        raise TooManyRows(name, count - 1, max_rows)
    head = re.split(r"\r\n|\r|\n", text[: 16 * _LONGEST_LINE], maxsplit=SAMPLE + (overrides.skip_rows or 0))
    head = head[:-1] if count >= len(head) else head
    if max(map(len, head), default=0) > _LONGEST_LINE:
        raise ValueError(f"{name} has a line of more than {_LONGEST_LINE:,} characters; it needs a row for each time")
    top = head[overrides.skip_rows or 0 :] or head
    given = _WORDS.get(overrides.delimiter or "", overrides.delimiter)
    if given and len(given) != 1:
        raise ValueError(f"--delimiter must be one character, tab or space, not {given!r}")
    own = _delimiter(top)
    if stamp := _shared_stamp(top, given or own.value):
        top = [(split_stamp(line) or ("", "", line))[2] for line in top]
        own = _delimiter(top)
    if given and ("delimiter" not in overrides.shared or any(given in line for line in head[len(head) // 2 :])):
        own = Guess("delimiter", given, "--delimiter")

    middle = re.sub(r'"[^"]*"', '""', "".join(top[len(top) // 2 :][:1])).strip().removesuffix(own.value)
    check_shape(name, count, len(middle.split(None if own.value == " " else own.value)))

    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    # A title or a comment may hold any quotation marks.
    first = (
        line.replace('"', "") if _misquoted(line, own.value, number < (overrides.skip_rows or 0)) else line
        for number, line in enumerate(itertools.islice(lines, SAMPLE))
    )
    lines = itertools.chain(first, lines)
    stamps: list[str] = []
    if stamp:
        lines = _without_stamps(lines, stamps)
    delimiter = own.value
    if not given and has_fields(_body(top), lambda line: _cut(line, own.value)):
        own, delimiter = Guess("delimiter", " ", "it parts values that each have a name"), "\t"
        lines = ("\t".join(split_fields(_MARKED.sub(r"\1", line.replace('"', "")))) for line in lines)
    elif delimiter == " ":
        lines = (_MARKED.sub(r"\1", line.replace("\t", " ").strip()) for line in lines)
    lines = (line if line.strip(" \r\n") else "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers, number, filled = [], [], 1, 0
    try:
        for cells in reader:
            if cells:
                rows.append((stamps[number - 1], *cells) if stamp else tuple(cells))
                numbers.append(number)
                if (filled := filled + any(cells)) > max_rows + 2 * SAMPLE:
                    raise TooManyRows(name, count - 1, max_rows)
            number = reader.line_num + 1
    except csv.Error as error:
        problem = "check the quotation marks from this row on, or skip a title with --skip-rows"
        raise ValueError(f"{name}, row {number}: {error}; {problem}") from error
    return Grid(rows, numbers, own, delimiter, head, stamp)


def _body(lines: list[str]) -> list[str]:
    """A few of the lines that may hold data. They are drawn by lot, as every second may be a status line."""
    lines = [line[:2000] for line in lines if re.search(r"\d", line) and not re.match(f"{MARK} ", line)]
    return random.Random(0).sample(lines, min(len(lines), 40))


def _cut(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _shared_stamp(lines: list[str], delimiter: str) -> str:
    """The start of a line, if most begin with a time that the `delimiter` does not part from the values."""
    body = _body(lines)
    parts = {line: each for line in body if (each := split_stamp(line))}
    if 4 * len(parts) <= 3 * len(body):
        return ""
    inner = _delimiter([rest for _, _, rest in parts.values()]).value

    def is_prefix(line: str) -> bool:
        stamp, marks, rest = parts[line]
        plain, values = _cut(line, delimiter) or [""], _cut(rest, inner) or [""]
        first = plain[0].strip()
        if len(first) > len(stamp) and kind_of(first) == "t":  # The time goes on, as to a clock or a period's end.
            return False
        if marks and marks != delimiter:
            return not (marks == "-" and kind_of(values[0]) == "t")
        if first in stamp:  # It is cut off already, but perhaps the values are left in one piece.
            more = sum(map(is_value, values)) > sum(map(is_value, _cut(rest, delimiter)))
            return inner != delimiter and (more or len(plain) == 2) and not all(map(is_value, plain))
        return len(values[0].split()) < 4 and bool(re.search(r"\d", values[0]))

    prefixed = list(filter(is_prefix, parts))
    return prefixed[-1].removesuffix(parts[prefixed[-1]][2]) if 4 * len(prefixed) > 3 * len(body) else ""


def _without_stamps(lines: Iterable[str], stamps: list[str]) -> Iterator[str]:
    """Moves the time at the start of each line to `stamps`."""
    for line in lines:
        stamp, _, rest = split_stamp(line) or ("", "", line)
        stamps.append(stamp)
        yield re.sub(r'"(\w+)":', r"\1:", rest)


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
    body = _body(lines) or lines
    lone = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines[len(lines) // 2 :][-10:])
    if lines and lone and not is_value(lines[0]) and not any("," in line and not is_value(line) for line in lines):
        return Guess("delimiter", ";", "one name stands above one column, perhaps with decimal commas")

    def covered(delimiter: str) -> float:
        rows = [_cut(line, delimiter) for line in body]
        cells = (
            cell for row in rows if len(row) > 1 or (delimiter == "," and not is_quantity("".join(row))) for cell in row
        )
        values = sum(len(cell.strip()) for cell in map(without_name, cells) if is_value(cell))
        # Spaces also stand inside cells, so they must do clearly better.
        return values / (1.5 if delimiter == " " else 1) - all(len(row) == 1 for row in rows) / 2

    return Guess("delimiter", max("\t;|, ", key=covered), "it cuts the most numbers and dates out of the lines")
