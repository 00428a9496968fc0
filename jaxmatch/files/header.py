"""Chooses a grid's header, and fits its names to the cells of the data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxmatch.files.cells import kind_of
from jaxmatch.files.grid import MARK, WIDEST, Grid, Row, count_values
from jaxmatch.tables.dates import is_clock, is_date
from jaxmatch.tables.names import UNIT, hints_time, says_counter, says_time
from jaxmatch.tables.numbers import is_missing, is_number

_PREFIX = re.compile(rf"^\s*{MARK}(?!RH)\s*(?:(?i:columns|fields):\s*)?(?=[^\s,;])")
_GRAMMAR = {"the", "of", "for", "from", "with", "is"}  # Not `at` or `by`, which also name measurements.
_MOST_SITES = 10  # Rows in a table above the real one that look just like its data.


class Header(NamedTuple):
    """A row read as names.

    Attributes:
        row: The row.
        names: Its names.
        joins: The cells of the data that only go on from the one before.
        fits: Whether the names and the data are as wide.
        tied: Another row that has as good a claim.
    """

    row: Row
    names: list[str]
    joins: list[int]
    fits: bool
    tied: Row | None = None


def candidates(grid: Grid, rows: list[Row], usual: str, typical: Row) -> list[Header]:
    """The rows that have words where the data has values, as headers."""

    def can_name(row: Row) -> bool:
        kinds, filled = row.within(usual), sum(cell != "" for cell in row.cells)
        if row.names_time(usual) and filled == len(row.cells) == len(typical.cells):
            return True  # Even with numbers, such as depths, for the other names.
        worded = kinds.count("w") > count_values(kinds) or not count_values(row.kinds)
        if grid.stamp:  # A monitor stamps the header too, and messages of one cell.
            return "w" in kinds and "n" not in kinds and len(row.cells) >= len(typical.cells)
        # Just half is enough where commas may have cut every number in two.
        is_cut = filled > 2 and grid.delimiter == "," and not _is_comment(row)
        is_enough = 2 * filled + is_cut > count_values(usual)
        return worded and "w" in row.kinds and (is_enough or row.cells[0] == "")

    # A line such as `Rate,10,Hz`, with a number and too few cells, is a setting.
    width = len(typical.kinds.rstrip("."))
    headers = (fitted(grid, row, typical) for row in rows if can_name(row))
    headers = (each for each in headers if "n" not in each.row.kinds or len(each.names) + len(each.joins) >= width)
    return [each for each in headers if (each.fits or not _is_comment(each.row)) and not _is_one_of_many(each, rows)]


def _is_one_of_many(header: Header, rows: list[Row]) -> bool:
    """True of `# Axis 0 Temp red` beside `# Axis 1 Wind blue`. Lines that start alike are a list."""

    def form(row: Row) -> tuple[str, list[str]]:
        return row.kinds, re.findall(r"[^\W\d]+", " ".join(map(str, row.cells[:2])))[:1]

    own = header.row
    is_described = (_is_comment(own) or "n" in own.kinds) and not any(map(says_time, header.names))
    return is_described and any(form(row) == form(own) and row.cells != own.cells for row in rows)


def stacked(header: Header, rows: list[Row]) -> Header:
    """The header, with what the `rows` beside it add: a time's name above a blank, or a marker's above its axes."""
    names, at = header.names, header.row.at
    for row in sorted(rows, key=lambda row: abs(row.at - at) > 1):
        is_wanted = abs(row.at - at) == 1 or (row.at < at and len(set(names) - {""}) < len(list(filter(None, names))))
        other = [*(str(cell).strip() for cell in row.cells), *[""] * len(names)][: len(names)]
        if not is_wanted or header.joins or count_values(row.kinds) or are_units(other) or _is_comment(row):
            continue
        upper, lower = (other, names) if row.at < at else (names, other)
        counts, marker, joined = Counter(names), "", []
        for name, above, below, after in zip(names, upper, lower, [*upper[1:], "end"], strict=True):
            marker, spans = above or marker, row.at > at and below and not after
            joined.append(name if name and counts[name] == 1 and not spans else f"{marker} {below}" if below else above)
        added, filled = set(joined) - set(names), list(filter(None, joined))
        if len(set(filled)) == len(filled) and (len(added) > 1 or any(hints_time(n) or says_counter(n) for n in added)):
            names = [name.strip() for name in joined]
    return header._replace(names=names)


def find_header(grid: Grid, top: list[Row], usual: str) -> Header | None:
    """The row under which the data parse best. The last of `top` is surely data."""
    first, *second = (fitted(grid, row, top[-1]) for row in top[:2])
    # Channels may be named by their numbers alone, which only the units below them show.
    channels = all(map(str.isdecimal, first.names)) and any(all(map(UNIT.fullmatch, h.names)) for h in second)
    if _is_numbered(top[0], top[-1]) or (channels and len(first.names) == len(usual) > 1):
        return first
    best, above = None, list[Row]()
    for is_data, group in itertools.groupby(top, key=lambda row: row.is_data(usual) or set(row.kinds) == {"n"}):
        rows = list(group)
        if is_data:
            # A lone number above the first header, such as a rate, is no reading of a wide table.
            above += [row for row in rows if best or count_values(row.kinds) > (count_values(usual) > 2)]
            continue
        found = _best(grid, candidates(grid, rows, usual, top[-1]), usual, top[-1])
        data = [row for row in above if row.is_data(usual)]
        below = [row for row in top if row.at > rows[-1].at]
        if found and (not above or _starts_anew(grid, found, best, data, below)):
            if best and len(best.names) == len(found.names):  # The later row may be a message after all.
                found = found._replace(tied=best.row)
            best, above = found, []
    return best


def _best(grid: Grid, headers: list[Header], usual: str, typical: Row) -> Header | None:
    """Of the rows just above the data, the one with a distinct name for the most columns of values.

    Where several have, only custom can choose, so the lowest of the others is kept as `tied`.
    """
    numbers = {grid.numbers[header.row.at] for header in headers}

    def over_values(header: Header) -> list[tuple[str, str]]:
        kinds = (kind for j, kind in enumerate(usual) if j not in header.joins)
        return [(name, kind) for name, kind in zip(header.names, kinds, strict=False) if kind in "tn"]

    def merit(header: Header) -> tuple[int, ...]:
        over = over_values(header)
        # A date is no name. An index may go without one.
        names = {name for j, (name, _) in enumerate(over) if kind_of(name) != "t" and (name or j == 0)}
        timed = any(says_time(name) for name, kind in over if kind == "t" or "t" not in usual)
        return header.fits, len(names), timed, not are_units(header.names), not any(header.names[len(usual) :])

    def custom(header: Header) -> tuple[int, ...]:
        comment, first = _is_comment(header.row), header.names[0]
        # A unit such as `number` may sound like a counter's name.
        counted = says_counter(first) and first.lower() not in ("number", "#") and str(typical.cells[0]).isdecimal()
        words = sum(kind_of(name) == "w" for name in {name for name, _ in over_values(header)})
        # Units follow their header at once, and a title may stand further up.
        block = next(n for n in itertools.count(grid.numbers[header.row.at], -1) if n - 1 not in numbers)
        place = -header.row.at if count_values(usual) > 2 and not comment else header.row.at
        return not is_sentence(grid, header.names), not comment, counted, block, words, place

    merits = list(map(merit, headers))
    most = max(merits, default=None)
    tied = [header for header, own in zip(headers, merits, strict=True) if own == most]
    best = max(tied, key=custom, default=None)
    return best and best._replace(tied=next((each.row for each in reversed(tied) if each is not best), None))


def is_sentence(grid: Grid, words: Sequence[str]) -> bool:
    """True of `Data from logger seven` and `Site: Roof Mast North`, which spaces can cut as wide as the table."""
    return grid.delimiter == " " and (words[0].endswith(":") > words[-1].endswith(":") or bool(_GRAMMAR & set(words)))


def are_units(cells: list[str]) -> bool:
    names = [name for name in cells if not is_missing(name)]
    return 3 * sum(bool(UNIT.fullmatch(name)) for name in names) > len(names)


def _starts_anew(grid: Grid, found: Header, earlier: Header | None, above: list[Row], below: list[Row]) -> bool:
    """Whether the rows of numbers above a line of words are a preamble, and not the first of the data."""
    names, typical = [name for name in found.names if name], below[-1]
    complete = len(set(names)) >= count_values(typical.kinds) - len(found.joins)
    if earlier and len(earlier.names) + len(earlier.joins) < len(typical.cells):  # Both may leave columns unnamed.
        complete = complete or len(set(names)) >= len(earlier.names)
    if not complete or is_sentence(grid, found.names):
        return False
    if earlier and (sorted(found.names) == sorted(earlier.names) or are_units(found.names) > are_units(earlier.names)):
        return False
    shape = typical.kinds[0], len(typical.cells), typical.kinds.count("w")
    like = [row for row in above if (row.kinds[0], len(row.cells), row.kinds.count("w")) == shape]
    # A table of sites or of gains has the kinds of the data, but spells its numbers with other digits.
    known = set(spellings(below))
    foreign = [spelling not in known for spelling in spellings(like)]
    apart = 2 * sum(foreign) >= len(foreign) or any(map(says_time, names)) or len(like) == 1
    # Between spaces, or after a monitor's time, any message can pass for names.
    apart = apart or not (earlier or grid.delimiter == " " or grid.stamp)
    return not like or (apart and len(like) <= _MOST_SITES and 1 < len(names) <= len(typical.cells))


def spellings(rows: Iterable[Row]) -> list[tuple[int, str]]:
    """Of each value, its column and the places of its digits: `00.0` for `-21.5`."""
    values = ((j, str(cell)) for row in rows for j, cell in enumerate(row.cells) if row.kind(j) in "tn")
    return [(j, re.sub(r"\d", "0", cell.lstrip("-"))) for j, cell in values]


def _is_comment(row: Row) -> bool:
    return bool(re.match(MARK, str(row.cells[0])))


def _is_numbered(row: Row, typical: Row) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes above a frame without names."""
    first = [str(cell) for cell in row.cells]
    labels = first[1:] if first[0] == "" else first
    fractions = any("." in str(cell) for cell in typical.cells)
    return labels == [str(j) for j in range(len(labels))] and (first[0] == "" or (len(first) > 1 and fractions))


def fitted(grid: Grid, row: Row, typical: Row) -> Header:
    """Reads a row as names, in the way that makes it as wide as the `typical` row of data."""
    names = [re.sub(r"^'(?=[-+=@])", "", str(cell).strip()) for cell in row.cells]
    names[0], line, width = _PREFIX.sub("", names[0]), grid.line(row), len(typical.cells)
    if grid.stamp and not names[0] and len(names) == width + 1:  # It has a name of its own for the monitor's time.
        del names[0]
    splits, joins, short = [names], [list[int]()], [0]
    if grid.delimiter == " ":
        pieces = _pieces(typical.cells)
        is_clock_named = any([name.lower() for name in names[j - 1 : j + 1]] == ["date", "time"] for j in pieces)
        joins += [pieces] * (not is_clock_named) + [[j for j in pieces if not is_clock(typical.cells[j])]]
        if '"' not in line and not grid.stamp:
            line = _PREFIX.sub("", line).strip()
            splits = [re.findall(r"\S+?(?:\s*[(\[][^)\]]*[)\]])?(?=\s|$)", line), re.split(r"\s{2,}|\t", line), names]
        splits += [_with_units(names)] * ('"' not in line)
    if len(names) < width and typical.cells[-1] != "" and _has_row_names(grid, names, line, typical):
        short = [1, 0] if says_time(names[0]) and typical.kinds[0] != "t" else [0, 1]
    for missing, split, join in itertools.product(short, splits, joins):
        if missing + len(split) + len(join) == width:
            return Header(row, [""] * missing + split, join, True)
    # Spaces leave no trace of an empty last cell, which is usual only for remarks.
    remarks = len(names) == width + 1 and re.match("comment|note|remark|flag", names[-1], re.I)
    return Header(row, splits[0] if len(names) < width else names, [], grid.delimiter != " " or bool(remarks))


def _with_units(words: list[str]) -> list[str]:
    names = words[:1]
    for word in words[1:]:
        if word == "/" or names[-1].endswith("/") or UNIT.fullmatch(word) or word in ("C", "F"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _pieces(cells: tuple[str, ...]) -> list[int]:
    """The cells that spaces have cut off a time, or off a number as its unit."""
    found = {j for j in range(1, len(cells)) if is_number(cells[j - 1]) and re.fullmatch(r"[^\d\s]\D{0,5}", cells[j])}
    for start, length in itertools.product(range(min(len(cells), WIDEST)), range(2, 7)):
        run = cells[start : start + length]
        ends_well = not is_number(run[-1]) or re.fullmatch(r"[-+]\d{4}|(19|20)\d\d", run[-1])
        if ends_well and (is_date(" ".join(run)) or is_clock(" ".join(run))):
            found |= set(range(start + 1, start + len(run)))
    return sorted(j for j in found if not is_missing(cells[j]))


def _has_row_names(grid: Grid, names: list[str], line: str, typical: Row) -> bool:
    """Whether the first column could be the row names that R leaves out of the header."""
    first = [str(cells[0]) for cells in grid.rows[typical.at : typical.at + 200] if len(cells) == len(typical.cells)]
    if len(first) < 2 or len(set(first)) < len(first):
        return False
    if says_time(names[0]) and "t" in typical.kinds:
        return not typical.kinds.startswith(("tn", "tw"))  # The time is under its name already.
    if all(map(str.isdecimal, first)):
        return line.startswith('"') or (max(map(int, first)) <= len(grid.rows) + 1 and len(first) > 3)
    return typical.kinds[0] != "n"
