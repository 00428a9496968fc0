"""The third stage: finds the data among the titles, units, comments and totals of a grid."""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.files.grid import SAMPLE, Grid, Row, count_values
from jaxmatch.files.header import Header, find_header, fitted
from jaxmatch.tables.names import UNIT
from jaxmatch.tables.numbers import DASHES
from jaxmatch.tables.table import Guess, Overrides, Table, column_names, describe_rows

_SUMMARY = re.compile(
    r"(?:grand |overall |daily )?(?:(?:sub)?totals?|summ?e?|gesamt|mean|average|avg|mittel(?:wert)?|median|range|count"
    r"|m(?:in|ax)(?:imum|ima)?|st(?:d|andard)?[ ._]*(?:dev(?:iation)?)?|sd|var(?:iance)?|highest|lowest)"
    r"(?: values?)?[.:]?",
    re.I,
)
_COMMENT = re.compile(r"#(?:\s|$|[^\d\s][^!?/]*[a-z])|```|(?:%|//|!|;)\s*[^\W\d]")  # Not #12, #N/A or #DIV/0!.


def find_table(grid: Grid, source: str, overrides: Overrides) -> Table:
    """Builds the table from a grid, with a note for every row that it leaves out."""
    first = bisect.bisect_right(grid.numbers, overrides.skip_rows or 0)
    end = bisect.bisect_right(grid.numbers, overrides.last_row or np.inf)
    filled = (at for at in range(first, end) if not _is_blank(grid.rows[at]))
    if not (sample := [grid.row(at) for at in itertools.islice(filled, SAMPLE)]):
        raise ValueError(f"{source} is empty{' in the rows asked for' * (end - first < len(grid.rows))}")
    usual, anchor = _usual(sample)
    if not count_values(usual):
        problem = "no data rows" if len(sample) == 1 else "no column of numbers"
        raise ValueError(f"{source} has {problem}; if it should, see --skip-rows, --delimiter and --sheet")

    header, evidence = _header(grid, sample[: anchor + 1], usual, source, overrides)
    # Without a header, a first row such as NA,NA is data too.
    data = (row for row in sample if row.is_data(usual) or set(row.kinds) == {"."})
    start = header.row.at + 1 if header else next(data, sample[anchor]).at
    below = [row for row in sample if row.at >= start]
    units = list(itertools.takewhile(lambda row: _is_units(row, usual, below), below[:8]))
    footer = end if overrides.last_row else _footer(grid, range(start + len(units), end), usual, below)

    # Each restart of a logger may write its title and header again.
    again = {row.cells for row in sample if header and row.at < start and not row.is_data(usual)}
    again |= {row.cells for row in [*units, *([header.row] if header else [])]}
    marked = (at for at in range(start, footer) if grid.rows[at] in again or _COMMENT.match(str(grid.rows[at][0])))
    # A first column of labels may hold `#tags`; the values beside them show that they are data.
    comments = {at for at in marked if grid.rows[at] in again or usual[0] in "tn" or not grid.row(at).is_data(usual)}
    skipped = {
        "as asked": [*range(first), *range(end, len(grid.rows))],
        "above the table": [row.at for row in sample if row.at < start and not (header and row is header.row)],
        "as units": [row.at for row in units],
        "below the table": [at for at in range(footer, end) if not _is_blank(grid.rows[at])],
        "as comments or a repeated header": sorted(comments - {row.at for row in units}),
    }
    body = [at for at in range(start, footer) if at not in comments and (len(usual) == 1 or grid.rows[at] != ("",))]
    table = _assemble(grid, header, body, source)
    for why, places in skipped.items():
        table = table.noting(f"skipped {describe_rows([grid.numbers[at] for at in places])} {why}" if places else None)
    return table.noting(None, Guess("header row", header and grid.numbers[header.row.at], evidence))


def _is_blank(cells: Iterable[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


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
    header = find_header(grid, top, usual)
    evidence = "the row above the data with the most distinct names" if header else "no row above the data has names"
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


def _is_summary(row: Row, data: list[Row]) -> bool:
    """Whether a row is labelled Min, Total or the like, in a column whose data is not."""

    def labelled(other: Row, j: int) -> bool:
        return other.kinds[j : j + 1] == "w" and bool(_SUMMARY.fullmatch(str(other.cells[j]).strip()))

    return any(labelled(row, j) and not any(labelled(r, j) for r in data[4:-12]) for j in range(len(row.kinds)))


def _is_units(row: Row, usual: str, data: list[Row]) -> bool:
    kinds = row.within(usual)
    if len(row.cells) > 1 and all(re.fullmatch(r"\d*[sdn]", str(cell)) for cell in row.cells):
        return True  # The widths and types in an RDB file.
    if count_values(usual) == 1 and not count_values(kinds):  # A lone word could as well be a mistyped number.
        return any(UNIT.fullmatch(str(cell).strip()) for cell in row.cells)
    return ("w" in kinds and not count_values(kinds)) or (row.names_time(usual) and _is_summary(row, data))


def _footer(grid: Grid, places: range, usual: str, data: list[Row]) -> int:
    """Where the totals, legends and notes below the data begin."""
    start = places.stop
    for at in itertools.islice((at for at in reversed(places) if not _is_blank(grid.rows[at])), SAMPLE):
        row = grid.row(at)
        kinds, words = row.within(usual), {c for c, kind in zip(row.cells, row.kinds, strict=False) if kind == "w"}
        # Sheets pad a short row, such as `Records: 30`, with empty cells.
        narrow = len(row.cells) < len(usual) or (row.kinds.rstrip(".") == "wn" and row.kinds.endswith(".."))
        parted = grid.numbers[at] > grid.numbers[at - 1] + 1 or _is_blank(grid.rows[at - 1])
        timed = "t" in usual and row.kinds[usual.index("t") :].startswith("t")
        timed = timed and not (narrow and "w" in kinds)
        tally = str(row.cells[0]).endswith(":") or (row.kinds == "n" and " " in str(row.cells[0]).strip())  # 30 rows
        if _is_summary(row, data) or (narrow and tally):
            start = at
        elif timed or (count_values(kinds) and "w" not in kinds and not narrow and "t" not in usual):
            break
        elif count_values(kinds):  # A word among values may be a mistyped number, unless it stands for the time.
            label = row.names_time(usual) and not re.search(r"\d", "".join(words))
            aside = ("w" in kinds and (narrow or parted)) or (parted and narrow and "t" in usual)
            start = at if label or aside else start
        elif words and len(usual) > 1 and (narrow or "w" in kinds):
            phrase = len(words) > 1 or " " in str(row.cells[0]).strip() or row.names_time(usual)
            start = at if narrow or parted or phrase else start
    return start


def _assemble(grid: Grid, header: Header | None, body: list[int], source: str) -> Table:
    rows, numbers = [grid.rows[at] for at in body], np.array(grid.numbers)[body]
    blank = np.array([not str(row[0]).strip() and _is_blank(row) for row in rows], bool)
    if blank.all():
        raise ValueError(f"{source} has no data rows")
    names, joins = (header.names, header.joins) if header else ([""] * max(map(len, rows[:SAMPLE])), [])
    width = len(names) + len(joins)
    for place in np.flatnonzero(np.fromiter(map(len, rows), int, len(rows)) != width):
        if not _is_blank(rows[place][width:]):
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
    kept = {j: name for j, name in columns if name or not _is_blank(cells[:, j])}
    frame = pd.DataFrame(cells[:, list(kept)], columns=column_names(list(kept.values())), dtype=object)
    return Table(source, frame, numbers, blank, header is not None, grid.delimiter)
