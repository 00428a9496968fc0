"""Runs the stages: bytes, a grid of cells, a table, the role of each column, and a pairing."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxmatch.files.containers import read_json, read_npy, read_parquet, read_sheet
from jaxmatch.files.formats import require_extra
from jaxmatch.files.grid import Grid, split_text
from jaxmatch.files.layout import find_table
from jaxmatch.files.source import Source, decode, open_source
from jaxmatch.tables.columns import ENOUGH, Role, read_columns
from jaxmatch.tables.dates import is_zone
from jaxmatch.tables.names import name_key
from jaxmatch.tables.numbers import split_unit
from jaxmatch.tables.pair import Pair, pair_tables
from jaxmatch.tables.table import UNSURE, Guess, Overrides, Table, TooManyRows, column_names, from_frame

MOST_ROWS = 2_000_000  # Two files of four columns then take about 2.3 GiB.
_UNSUPPORTED = {".ole", ".xlsb", ".ods", ".numbers", ".npz", ".mat", ".h5", ".pkl", ".zip", ".zst", ".7z"}
_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd")}


def load_pair(
    reference: str | Path,
    other: str | Path | None = None,
    *,
    time: str | Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    pairs: Mapping[str, str] | None = None,
    missing: Sequence[str] = (),
    other_in_order: bool = False,
    reference_in_order: bool = True,
    match_names: bool = True,
    max_rows: int | None = None,
    known: str | None = None,
    **overrides: Any,
) -> Pair:
    """Reads two files as the commands do, into arrays `x` and `y` whose columns correspond.

    It finds the table in each file, tells measurements from times and labels, pairs the measurements, and puts the
    reference in time order. Whatever it skips, reorders or guesses gets a line in `notes`. It does not import JAX.

    Args:
        reference: The file whose order is known: text, JSON, xlsx, Parquet or npy. "-" is standard input.
        other: The shuffled file. Without it, `y` is the reference again.
        time: The time column, or the several that make it up, by name or position from 1; "none" for no time.
        columns: The columns to match on, likewise. By default, every measurement that both files have.
        pairs: For a column of the reference, its partner in the other file.
        missing: More words or numbers that mean a missing value; with "none", no such number is guessed.
        other_in_order: Put `other` in time order too, and find `true_order`.
        reference_in_order: Put `reference` in time order.
        match_names: If False, each file's measurements are returned in its own order, unpaired.
        max_rows: The most data rows that a file may have; 2,000,000 by default.
        known: A partly blank time column of `other`, whose times are looked up among the reference's.
        **overrides: `skip_rows`, `header`, `last_row`, `sheet`, `encoding`, `delimiter`, `decimal`, `date_order`,
            `zone` and `keep_order`, as for the command. Each is one value, or a pair with one for each file.

    Returns:
        A `Pair`. Its `x`, of shape (T, d), and `y`, of shape (N, d), are float64 with NaN for a missing value.
        `columns` names them, `times` has the reference's times if they were read beyond doubt, and `known` has each
        row's position in `x`, or -1.

    Raises:
        ValueError: If a file cannot be read, is too long or is ambiguous. The message is one line, with the file,
            the row and the column, and the option that settles it.

    Example:
        >>> import pathlib, tempfile
        >>> import jaxmatch as jm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     x, y = pathlib.Path(folder, "x.csv"), pathlib.Path(folder, "y.csv")
        ...     _ = x.write_text("time,temp,rh\\n10:00,20.5,41\\n10:10,21.5,43\\n")
        ...     _ = y.write_text("RH;Temp\\n43;21,4\\n41;20,6\\n")
        ...     pair = jm.load_pair(x, y)
        >>> pair.columns, pair.y.tolist()
        (['temp', 'rh'], [[21.4, 43.0], [20.6, 41.0]])
    """
    if str(reference) == str(other) == "-":
        raise ValueError("only one of the two files can be standard input")
    sources = [open_source(path) for path in (reference, other) if path is not None]
    settings, limit = [_overrides_for(side, overrides, len(sources)) for side in (0, 1)], max_rows or MOST_ROWS
    tables = [read_table(source, setting, limit) for source, setting in zip(sources, settings, strict=False)]
    # The other file's names are the best evidence of a sheet or a header, so a file in doubt yields first.
    first = int(_is_unsure(tables[-1], "header row") and not _is_unsure(tables[0], "header row"))
    for own, partner in ((first, 1 - first), (1 - first, first)) if other is not None else ():
        theirs, names, unsure = list(tables[partner].cells), list(tables[own].cells), _is_unsure(tables[own], "sheet")
        if unsure and tables[partner].has_header and not (set(theirs) <= set(names) or set(names) <= set(theirs)):
            tables[own] = read_table(sources[own], settings[own], limit, theirs)
        if row := _better_header(tables[own], tables[partner]):
            table = read_table(sources[own], dataclasses.replace(settings[own], header=row), limit, theirs)
            tables[own] = table.noting(None, Guess("header row", row, "it has the other file's names"))
        tables[own] = _with_numeric_header(tables[own], tables[partner])
    del sources
    return pair_tables(
        [tables[0], tables[-1]],
        time=time,
        columns=[columns] if isinstance(columns, str) else columns,
        pairs=pairs,
        missing=[str(marker) for marker in np.atleast_1d(np.array(missing, object))],
        other_in_order=other_in_order,
        reference_in_order=reference_in_order,
        match_names=match_names,
        known=known,
    )


def _is_unsure(table: Table, about: str) -> bool:
    return any(guess.about == about and guess.evidence.startswith(UNSURE) for guess in table.guesses)


def _overrides_for(side: int, given: Mapping[str, Any], files: int) -> Overrides:
    own = {name: value[side] if isinstance(value, tuple | list) else value for name, value in given.items()}
    for name, value in own.items():
        flag = f"--{name.replace('_', '-')}"
        if value is not None and value not in _CHOICES.get(name, [value]):
            raise ValueError(f"{flag} must be {' or '.join(map(repr, _CHOICES[name]))}, not {value!r}")
        if value is not None and name in ("skip_rows", "header", "last_row"):
            if not str(value).isdecimal():
                raise ValueError(f"{flag} must be a whole number from 0 up, not {value!r}")
            own[name] = int(value)
        if value is not None and name == "zone" and not is_zone(value):
            raise ValueError(f"{flag} must be like UTC, EST, +01:00 or Europe/Paris, not {value!r}")
    shared = [name for name, value in given.items() if files > 1 and not isinstance(value, tuple | list | None)]
    return Overrides(**own, shared=frozenset(shared))


def read_table(source: Source, overrides: Overrides, max_rows: int, known: Collection[str] = ()) -> Table:
    """The table in a file of any supported format. `known` are the other file's names."""
    name, suffix, guesses = source.name, source.suffix, list(source.guesses)
    if suffix in _UNSUPPORTED:
        raise ValueError(f"cannot read {name}: save it as CSV, TSV, JSON lines, xlsx, Parquet or npy")
    require_extra(name, suffix)
    if suffix in (".parquet", ".npy"):
        table = from_frame(read_parquet(source, max_rows) if suffix == ".parquet" else read_npy(source), name)
    elif suffix in (".xlsx", ".xlsm"):
        table = _table_in(read_sheet(source, overrides, max_rows, known), name, overrides, guesses)
    else:
        text, encoding = decode(source, overrides)
        guesses.append(encoding)
        if re.match(r'\s*+(\[?\s*\{\s*"|\[\s*\[)', text[:1000]):
            table = dataclasses.replace(from_frame(read_json(text, name, max_rows), name), delimiter=",")
        else:
            table = _table_in(split_text(text, name, overrides, max_rows), name, overrides, guesses)
    if (rows := int((~table.blank).sum())) > max_rows:
        raise TooManyRows(name, rows, max_rows)
    table = dataclasses.replace(table, guesses=(*guesses, *table.guesses), overrides=overrides)
    for about, value, evidence in guesses:
        if evidence.startswith(UNSURE):
            table = table.noting(f"read with the {about} {value!r}; --{about} changes that")
    return table


def _table_in(grid: Grid, name: str, overrides: Overrides, guesses: list[Guess]) -> Table:
    guesses.append(grid.guess)
    grid = grid.undecorated()
    table = find_table(grid, name, overrides)
    if "skip_rows" in overrides.shared and not table.has_header and overrides.header is None:
        with suppress(ValueError):
            whole = find_table(grid, name, dataclasses.replace(overrides, skip_rows=None))
            if whole.has_header and whole.rows[0] == 2:
                return whole.noting("its table starts in row 1, so --skip-rows was not applied to it")
    return table


def _better_header(table: Table, other: Table) -> int | None:
    """Another row that could be the header, if it has the other file's names and the chosen one has not."""
    theirs = set(map(name_key, other.cells.columns)) if other.has_header else set()
    rivals = {row: set(map(name_key, column_names(names))) for row, names in table.rivals.items()}
    # Names change places with their columns, while the words of a preamble stay.
    stayed = [j for j, (a, b) in enumerate(zip(table.cells, other.cells, strict=False)) if a == b]
    for (row, names), each in itertools.product(table.rivals.items(), other.rivals.values()):
        if sorted(names) == sorted(each) and any(names[j : j + 1] != each[j : j + 1] for j in stayed):
            return row
    if (best := max(rivals, key=lambda row: len(theirs & rivals[row]), default=None)) is None:
        return None
    shared, now = len(theirs & rivals[best]), len(theirs & set(map(name_key, table.cells.columns)))
    return best if shared > 1 + 2 * now or (rivals[best] <= theirs and shared > max(now, 1)) else None


def _with_numeric_header(table: Table, other: Table) -> Table:
    """A first row of numbers, such as depths, is a header if the other file has the same, or it is unlike the rest."""
    if table.has_header or table.overrides.header is not None or len(table) < 3:
        return table
    first = [str(cell).strip() for cell in table.cells.iloc[0]]
    keys = [name_key(split_unit(cell)[0]) for cell in first if cell]
    theirs = other.cells.columns if other.has_header else other.cells.iloc[0]
    shared = len(set(keys) & {name_key(split_unit(str(name))[0]) for name in theirs}) >= max(2, 0.7 * len(keys))
    if len(set(keys)) < len(keys):
        return table
    if not (shared and other.has_header):  # Two files may well start with the same reading.
        top = read_columns(table.take(np.arange(min(len(table), 200))), ["none"])
        names = top.having(Role.MEASUREMENT)
        if len(names) < 2 or len(table) < ENOUGH:
            return table
        values = np.column_stack([top.columns[name].values for name in names])
        low, high = np.fmin.reduce(values[1:]), np.fmax.reduce(values[1:])
        outside = np.abs(2 * values[0] - low - high) > 2 * (high - low)
        decimals = top.table.cells[names].map(lambda cell: len(re.sub(r"^[^.,]*", "", str(cell)))).to_numpy()
        rounder = decimals[0] < decimals[1:].min(axis=0)
        a_scale = len(names) > 2 and np.all(np.diff(values[0]) > 0) and np.all(outside & rounder)
        if not (a_scale or (shared and np.mean(outside | rounder) >= 0.5)):
            return table
    rest = table.take(np.arange(1, len(table)))
    rest = dataclasses.replace(rest, cells=rest.cells.set_axis(column_names(first), axis=1), has_header=True)
    evidence = "the other file has these numbers too" if shared else "it is unlike the rest"
    guess = Guess("header row", int(table.rows[0]), evidence)
    return rest.noting(f"took the numbers in row {table.rows[0]} for names; --header 0 keeps them as data", guess)
