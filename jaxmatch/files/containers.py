"""The formats that bring their own cells: workbooks, Parquet, npy and JSON."""

import io
import itertools
import json
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.files.cells import is_value
from jaxmatch.files.decoration import without_name
from jaxmatch.files.grid import SAMPLE, Grid
from jaxmatch.files.source import Source
from jaxmatch.tables.names import name_key
from jaxmatch.tables.table import UNSURE, Guess, Overrides, TooManyRows, listed


@contextmanager
def _damage_reported(name: str, kind: str) -> Iterator[None]:
    """Turns whatever a reader raises for a damaged file, from zip errors to KeyError, into one message."""
    try:
        yield
    except (TooManyRows, _NoSheet, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"cannot read {name}: it is damaged, or is not {kind}; save it again") from error


def read_parquet(source: Source, max_rows: int) -> pd.DataFrame:
    import pyarrow.parquet

    with _damage_reported(source.name, "a Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(source.data))
        if file.metadata.num_rows > max_rows:
            raise TooManyRows(source.name, file.metadata.num_rows, max_rows)
        frame = file.read().to_pandas(integer_object_nulls=True)
    named = any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex)
    return frame.reset_index(allow_duplicates=True) if named else frame


def read_npy(source: Source) -> pd.DataFrame:
    with _damage_reported(source.name, "a flat npy array without Python objects"):
        array = np.lib.format.read_array(io.BytesIO(source.data))
        if array.ndim in ((1,) if array.dtype.names else (1, 2)):
            return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
    raise ValueError(f"{source.name} has shape {array.shape}; save an array with a row per time, of shape (T, d)")


def read_json(text: str, name: str, max_rows: int) -> pd.DataFrame:
    """An object on each line, a list of objects, or an object of columns. Numbers stay as they were typed."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    if (count := text.count("\n{")) > max_rows:
        raise TooManyRows(name, count + 1, max_rows)
    records: Any = []
    place, gap = 0, re.compile(r"[^\s,]")
    try:
        while start := gap.search(text, place):
            value, place = decoder.raw_decode(text, start.start())
            records += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from error
    with _damage_reported(name, "a list of JSON objects"):
        if len(records) == 1 and (lists := {k: v for k, v in records[0].items() if isinstance(v, list)}):
            records = next((v for v in lists.values() if v and isinstance(v[0], dict)), lists)
        nested = isinstance(records, list) and any(isinstance(v, dict) for v in records[0].values())
        frame = pd.json_normalize(records) if nested else pd.DataFrame(records, dtype=object)
    return frame.astype(object).fillna("")


def read_sheet(source: Source, overrides: Overrides, max_rows: int, known: Collection[str]) -> Grid:
    """Reads the chosen sheet, or else the first with a table, preferring one with the `known` names."""
    import openpyxl

    keys = set(map(name_key, known))

    def merit(sheet: Any) -> tuple[int, int]:
        head = [[cell for cell in row[:100] if cell is not None] for row in itertools.islice(sheet.values, 100)]
        rows = sum(2 * sum(is_value(without_name(str(cell))) for cell in row) >= len(row) > 0 for row in head)
        names = max((len(keys & {name_key(str(cell)) for cell in row}) for row in head), default=0)
        return min(rows // 2, 5), names

    with (
        _damage_reported(source.name, "an xlsx workbook"),
        warnings.catch_warnings(action="ignore"),  # openpyxl warns of styles that it cannot keep.
        closing(openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        sizes = {title: sheet.max_row or 0 for title, sheet in sheets.items()}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs declare too small a range.
        if overrides.sheet is None:
            visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
            sheet = max(visible, key=merit)
            evidence = f"{UNSURE}the first with a table like the other file's" if visible[1:] else "the only one"
        else:
            named = {str(n): s for n, s in enumerate(sheets.values(), 1)} | {t.casefold(): s for t, s in sheets.items()}
            sheet, evidence = named.get(str(overrides.sheet).casefold()), "--sheet"
            if sheet is None:
                raise _NoSheet(f"{source.name} has no sheet {overrides.sheet!r}; --sheet takes {listed(list(sheets))}")
        rows, filled = [], 0
        for cells in sheet.values:
            rows.append(tuple("" if cell is None else cell for cell in cells))
            filled += any(rows[-1])
            # Reading is slow, so trust the declared size of a sheet that is still filled well down.
            if (sizes[sheet.title] if filled > 2 * SAMPLE else 0) > max_rows + SAMPLE or filled > max_rows + 2 * SAMPLE:
                raise TooManyRows(source.name, max(sizes[sheet.title], filled) - 1, max_rows)
    width = max(map(len, rows), default=0)
    rows = [row + ("",) * (width - len(row)) for row in rows if width]
    return Grid(rows, list(range(1, len(rows) + 1)), Guess("sheet", sheet.title, evidence))


class _NoSheet(ValueError):
    """The workbook is sound, but lacks the sheet that was asked for."""
