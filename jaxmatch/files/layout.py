"""The third stage: finds the data among the titles, units, comments and totals of a grid."""

import bisect
import dataclasses
import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.files.cells import is_value
from jaxmatch.files.grid import SAMPLE, WIDEST, Grid, Row, count_values, is_blank
from jaxmatch.files.header import Header, are_units, candidates, find_header, fitted, is_sentence, spellings, stacked
from jaxmatch.files.readings import Shape
from jaxmatch.tables.names import UNIT, hints_time, name_key
from jaxmatch.tables.numbers import DASHES, is_number, split_unit
from jaxmatch.tables.table import UNSURE, Guess, Overrides, Table, column_names, describe_rows, listed

_COMMENT = re.compile(r"#(?:\s|$|[^\d\s][^!?/]*[a-z])|```|(?:%|//|!|;)\s*[^\W\d]")  # Not #12, #N/A or #DIV/0!.
_COMPARED = 100  # Readings on each side of a line that may be another header.


def find_table(grid: Grid, source: str, overrides: Overrides) -> Table:
    """Builds the table from a grid, with a note for every row that it leaves out."""
    first = bisect.bisect_right(grid.numbers, overrides.skip_rows or 0)
    end = bisect.bisect_right(grid.numbers, overrides.last_row or np.inf)
    filled = (at for at in range(first, end) if not is_blank(grid.rows[at]))
    if not (sample := [grid.row(at) for at in itertools.islice(filled, SAMPLE)]):
        raise ValueError(f"{source} is empty{' in the rows asked for' * (end - first < len(grid.rows))}")
    usual, anchor = _usual(sample)
    if not count_values(usual):
        problem = "no data rows" if len(sample) == 1 else "no column of numbers"
        raise ValueError(f"{source} has {problem}; if it should, see --skip-rows, --delimiter and --sheet")

    header, evidence = _header(grid, sample[: anchor + 1], usual, source, overrides)
    # Without a header, a first row such as NA,NA is data too.
    data = (row for row in sample if row.is_data(usual) or set(row.kinds) == {"."})
    data = (row for row in data if not _is_shape(row, sample[anchor]))
    start = header.row.at + 1 if header else next(data, sample[anchor]).at
    below = [row for row in sample if row.at >= start]
    unstamped = f".{usual[1:]}" if grid.stamp else usual  # A monitor gives its time to a row of units too.
    units = list(itertools.takewhile(lambda row: _is_units(row, unstamped, sample[anchor]), below[:8]))
    shape, rest = Shape(grid, usual, sample[anchor], below), start + len(units)
    footer = end if overrides.last_row else shape.footer(range(rest, end))

    # Each restart of a logger may write its title and header again.
    again = {row.cells for row in sample if header and row.at < start and not row.is_data(usual)}
    again |= {row.cells for row in [*units, *([header.row] if header else [])]}
    comments, doubtful = _comments(grid, range(rest, footer), usual, again), shape.doubtful(range(rest, footer))
    asides = {*shape.settings(range(rest, footer)), *shape.asides(doubtful)} - comments
    skipped = {
        "as asked": [*range(first), *range(end, len(grid.rows))],
        "above the table": [row.at for row in sample if row.at < start and not (header and row is header.row)],
        "as units": [row.at for row in units],
        "below the table": [at for at in range(footer, end) if not is_blank(grid.rows[at])],
        "as comments or a repeated header": sorted(comments),
        "as unlike the readings": sorted(asides),
    }
    empty = [at for at in doubtful if len(usual) > 1 and grid.rows[at] == ("",)]
    body = np.delete(np.arange(rest, footer), np.array([*comments, *asides, *empty], int) - rest)
    if header:
        header = stacked(header, [row for row in sample if row.at < rest and row.at != header.row.at])
        _refuse_another_header(grid, header, units, usual, sorted({*comments, *asides}), body, source)
    table = _assemble(grid, header, body, source, units, sample[anchor])
    for why, places in skipped.items():
        example = f", such as {_quoted(grid.rows[places[0]])}" if places and why.endswith("readings") else ""
        rows = describe_rows([grid.numbers[at] for at in places])
        table = table.noting(f"skipped {rows} {why}{example}" if places else None)
    if header and header.tied:
        taken, tied = (grid.numbers[row.at] for row in (header.row, header.tied))
        evidence = f"{UNSURE}row {tied} has as many distinct names"
        table = table.noting(f"took row {taken} for the names; if they are in row {tied}, give --header {tied}")
    if grid.decoration:
        shared = listed(list(map(repr, grid.decoration)))
        table = table.noting(None, Guess("decoration", "taken off", f"every line or cell of a column has {shared}"))
    if overrides.header is None:
        rivals = [each for each in candidates(grid, sample[: anchor + 1], usual, sample[anchor]) if each.fits]
        table = dataclasses.replace(table, rivals={grid.numbers[each.row.at]: each.names for each in rivals})
    return table.noting(None, Guess("header row", header and grid.numbers[header.row.at], evidence))


def _is_shape(row: Row, typical: Row) -> bool:
    """True of a line such as `24 3`, which counts the rows and the columns below it."""
    return len(row.cells) == 2 < len(typical.cells) and str(len(typical.cells)) in map(str.strip, map(str, row.cells))


def _comments(grid: Grid, places: range, usual: str, again: set[tuple[Any, ...]]) -> set[int]:
    """The rows that start with a comment's mark, or are among those that stood above the data."""
    firsts, rows = {cells[0] for cells in again}, zip(places, grid.rows[places.start : places.stop], strict=True)
    marked = (at for at, cells in rows if cells[0] in firsts or str(cells[0])[:1] in "#`%/!;")
    # A first column of labels may hold `#tags`; the values beside them show that they are data.
    return {
        at
        for at in marked
        if grid.rows[at] in again
        or (_COMMENT.match(str(grid.rows[at][0])) and (usual[0] in "tn" or not grid.row(at).is_data(usual)))
    }


def _refuse_another_header(
    grid: Grid, header: Header, units: list[Row], usual: str, skipped: list[int], body: np.ndarray, source: str
) -> None:
    """The rows under a later header that differs hold other quantities than the first one names."""
    above_readings = map(grid.row, reversed(range(body[0] if len(body) else 0)))
    top, seen = {row.cells for row in itertools.takewhile(lambda row: not row.is_data(usual), above_readings)}, set()
    for at, place in zip(skipped, np.searchsorted(body, skipped), strict=True):
        if place in (0, len(body)) or len(grid.rows[at]) < 2:
            continue
        # A restart may write the top again, or a new title above the same header.
        if grid.rows[at] in top or header.row.cells in grid.rows[at : min(body[place], at + _COMPARED)]:
            continue
        # A line that has once passed for a message is one wherever it recurs.
        if (pattern := (grid.rows[at], len(grid.rows[body[place]]), grid.rows[at - 1] == header.row.cells)) in seen:
            continue
        seen.add(pattern)
        row, above, below = grid.row(at), body[:place], body[place : place + _COMPARED]
        below = below[below - below[0] == np.arange(len(below))]  # Up to the next row that is no reading.
        restates_units = units and grid.rows[at - 1] == header.row.cells and are_units(list(map(str, row.cells)))
        if (restates_units and _keys(row) != _keys(units[0])) or _renames(grid, row, header.row, above, below):
            raise ValueError(
                f"{source}, row {grid.numbers[at]}: the header {_quoted(row.cells)} differs from the first; "
                "choose one table with --last-row or --skip-rows, or delete the row if it is a message"
            )


def _renames(grid: Grid, row: Row, header: Row, above: np.ndarray, following: np.ndarray) -> bool:
    """Whether a row that is no reading has other names than the `header` for the `following` readings."""
    below = grid.row(following[0])
    names, first, is_as_wide = _keys(row), _keys(header), len(below.cells) == len(grid.rows[above[0]])
    if names == first[: len(names)] and is_as_wide:
        return False
    if 2 * len(set(names) & set(first)) > max(len(first), 2):
        return True
    filled = len(below.kinds.replace(".", "")) + max(len(below.cells) - WIDEST, 0)
    fits = len(names) == filled or (len(row.cells) == len(below.cells) and len(names) >= len(first))
    # Between spaces, or where it does not name the time, a message can pass for names.
    time = below.kinds[: min(len(row.cells), len(header.cells))].find("t")
    is_told = (
        grid.delimiter != " " if time < 0 else hints_time(str(row.cells[time])) or row.cells[time] == header.cells[time]
    )
    is_told = is_told or bool(set(names) & set(first)) or not is_as_wide
    are_names = len(set(names)) == len(names) and not count_values(row.kinds) and not are_units(list(row.cells))
    if fits and are_names and not (is_told or is_sentence(grid, row.cells)):  # Only the readings' digits can tell.
        old, new = (set(spellings(map(grid.row, places))) for places in (above[-_COMPARED:], following))
        return bool({column for column, _ in new} - {column for column, _ in old & new})
    return fits and is_told and are_names


def _keys(row: Row) -> list[str]:
    """Its cells as names, less any time that a monitor has put before them."""
    return [name_key(str(cell)) for j, cell in enumerate(row.cells) if str(cell).strip() and row.kind(j) != "t"]


def _quoted(cells: tuple[Any, ...]) -> str:
    return repr(" ".join(" ".join(map(str, cells)).split())[:40])


def _usual(sample: list[Row]) -> tuple[str, int]:
    """The kinds of a data row's cells, and where in the sample a row stands that is surely data."""
    shapes = Counter(row.kinds for row in sample)
    # A long preamble has more rows than the data, but few values in each.
    shape = max(reversed(shapes), key=lambda kinds: shapes[kinds] * count_values(kinds) ** 2)
    same = [place for place, row in enumerate(sample) if row.kinds == shape]
    anchor = same[min(len(same) // 2, 50)]
    rows = [row.kinds for row in sample[anchor:] if count_values(row.kinds) and len(row.kinds) <= len(shape)][:15]
    columns = ["".join(kinds) for kinds in itertools.zip_longest(*rows, fillvalue=".")]
    usual = (max("nt", key=c.count) if count_values(c) >= max(c.count("w"), 1) else max(c) for c in columns)
    return "".join(usual), anchor


def _header(grid: Grid, top: list[Row], usual: str, source: str, overrides: Overrides) -> tuple[Header | None, str]:
    named = all(j in grid.names or (j == 0 and grid.stamp) for j, kind in enumerate(usual) if kind in "tn")
    header = None if named else find_header(grid, top, usual)
    if header and grid.names and len(header.names) != len(top[-1].cells):
        header = None
    evidence = "it has a distinct name for the most columns of the data below" if header else "no row above has names"
    evidence = "the cells hold the names" if grid.names and not header else evidence
    if overrides.header is not None:
        if overrides.header and overrides.header not in grid.numbers:
            raise ValueError(f"{source} has nothing in row {overrides.header}, which --header names")
        row = grid.row(grid.numbers.index(overrides.header)) if overrides.header else None
        return row and fitted(grid, row, top[-1]), "--header"
    if overrides.skip_rows and top[0].within(usual) == "w" * count_values(usual):
        header, evidence = fitted(grid, top[0], top[-1]), "the first row after --skip-rows"
    if header and not header.fits and len(header.names) > len(top[-1].cells):
        raise ValueError(
            f"{source}, row {grid.numbers[header.row.at]}: {len(header.names)} words stand above {len(top[-1].cells)} "
            "columns; quote the names that hold spaces, or pair the columns by position with --header 0"
        )
    return header, evidence


def _is_units(row: Row, usual: str, typical: Row) -> bool:
    # Above plain numbers, `14n` and `10s` are no values.
    cells = zip(map(str, row.cells), row.kinds, map(str, typical.cells), strict=False)
    kinds = "".join(
        "w" if re.fullmatch(r"\d+[a-z]", cell) and is_number(below) and not split_unit(below)[1] else kind
        for cell, kind, below in cells
    )
    kinds = row._replace(kinds=kinds if "w" in row.kinds else row.kinds).within(usual)
    if count_values(usual) == 1 and not count_values(kinds):  # A lone word could as well be a mistyped number.
        return any(UNIT.fullmatch(str(cell).strip()) for cell in row.cells)
    return "w" in kinds and not count_values(kinds) and 2 * len(row.cells) > len(usual)


def _assemble(
    grid: Grid, header: Header | None, body: np.ndarray, source: str, units: list[Row], typical: Row
) -> Table:
    rows, numbers = list(map(grid.rows.__getitem__, body.tolist())), np.array(grid.numbers)[body]
    blank = np.array([not str(row[0]).strip() and is_blank(row) for row in rows], bool)
    if blank.all():
        raise ValueError(f"{source} has no data rows")
    names, joins = (header.names, header.joins) if header else ([""] * max(map(len, rows[:SAMPLE])), [])
    # Where only one of several values has a name, that is the name of the line.
    named = header is not None or 2 * len(grid.names) > typical.kinds.count("n")
    if named:
        names = [name or grid.names.get(j, "") for j, name in enumerate(names)]
        names[0] = "time" if grid.stamp and (not names[0] or is_value(names[0])) else names[0]
    # Cells beyond the names are columns if every row has them, unless the delimiter may have cut a number or a time.
    extra = min(len(rows[at]) for at in np.flatnonzero(~blank)[:SAMPLE]) - len(names) - len(joins)
    cut_number = grid.delimiter == "," and not any(re.search(r"\d\.\d", cell) for cell in typical.cells)
    cut_time = grid.delimiter == " " and any(typical.kind(j) == "t" and not hints_time(n) for j, n in enumerate(names))
    names = names if cut_number or cut_time else [*names, *[""] * extra]
    width = len(names) + len(joins)
    for place in np.flatnonzero(np.fromiter(map(len, rows), int, len(rows)) != width):
        if not is_blank(rows[place][width:]):
            raise ValueError(
                f"{source}, row {numbers[place]}: {len(rows[place])} cells, but the table has {width} columns; name "
                f"every column and quote any cell that contains {grid.delimiter!r}, or see --delimiter and --header"
            )
        rows[place] = (*rows[place], *[""] * width)[:width]
    cells = np.fromiter(itertools.chain.from_iterable(rows), object, len(rows) * width).reshape(-1, width)
    # Dashes right below the header may be units, and so are no more surely data than a blank row is.
    blank[0] |= header is not None and all(str(cell).strip() in DASHES | {""} for cell in rows[0])
    for j in reversed(joins):
        cells[:, j - 1] += " " + cells[:, j]
    columns = zip((j for j in range(width) if j not in joins), names, strict=True)
    kept = {j: name for j, name in columns if name or not is_blank(cells[:, j])}
    frame = pd.DataFrame(cells[:, list(kept)], columns=column_names(list(kept.values())), dtype=object)
    stated = {n: [str(row.cells[j]) for row in units if j < len(row.cells)] for j, n in zip(kept, frame, strict=True)}
    table = Table(source, frame, numbers, blank, named, grid.delimiter, units=stated)
    if header and max(kept, default=0) >= len(header.names) + len(joins):
        number = grid.numbers[header.row.at]
        return table.noting(f"row {number} does not name the last columns; if it is a title, give --header 0")
    return table
