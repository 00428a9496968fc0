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
from jaxmatch.tables.table import UNSURE, Guess, Overrides, TooManyRows, check_shape, listed


@contextmanager
def _damage_reported(name: str, kind: str) -> Iterator[None]:
    """Turns whatever a reader raises for a damaged file, from zip errors to KeyError, into one message."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or str(error).startswith(name):  # A refusal of our own names the file.
            raise
        raise ValueError(f"cannot read {name}: it is damaged, or is not {kind}; save it again") from error


def read_parquet(source: Source, max_rows: int) -> pd.DataFrame:
    import pyarrow.parquet

    with _damage_reported(source.name, "a Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(source.data))
        if file.metadata.num_rows > max_rows:
            raise TooManyRows(source.name, file.metadata.num_rows, max_rows)
        check_shape(source.name, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    timed = frame.index.dtype.kind in "mM" or isinstance(frame.index, pd.PeriodIndex)
    frame = frame.reset_index(allow_duplicates=True, drop=not timed and not any(frame.index.names))
    for j, (_, cells) in enumerate(frame.items()):
        if isinstance(cells.dtype, pd.PeriodDtype):
            frame.isetitem(j, cells.dt.to_timestamp())
    return frame


def read_npy(source: Source) -> pd.DataFrame:
    with _damage_reported(source.name, "a flat npy array without Python objects"):
        array = np.lib.format.read_array(io.BytesIO(source.data), max_header_size=2**20)
        if array.ndim in ((1,) if array.dtype.names else (1, 2)):
            check_shape(source.name, len(array), len(array.dtype.names or ()) or array[:1].size)
            return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
    raise ValueError(f"{source.name} has shape {array.shape}; save an array with a row per time, of shape (T, d)")


def read_json(text: str, name: str, max_rows: int) -> pd.DataFrame:
    """An object on each line, or one value in any of the layouts of pandas. Numbers stay as they were typed."""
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
    with _damage_reported(name, "a table in JSON"):
        frame = _from_object(records[0], name) if len(records) == 1 else _from_records(records, name)
    is_numbered = all(re.fullmatch(r"\d{1,8}", str(label)) for label in frame.index[:SAMPLE])  # Unix times are longer.
    return frame.reset_index(allow_duplicates=True, drop=is_numbered).astype(object).fillna("")


def _from_object(whole: dict[str, Any], name: str) -> pd.DataFrame:
    lists = {key: value for key, value in whole.items() if isinstance(value, list)}
    if {"columns", "data"} <= lists.keys():
        return _from_records(lists["data"], name, columns=lists["columns"], index=lists.get("index"))
    if records := next((each for each in lists.values() if each and isinstance(each[0], dict)), None):
        return _from_records(records, name)
    if lists:
        check_shape(name, len(next(iter(lists.values()))), len(lists))
        return pd.DataFrame(lists, dtype=object)
    is_indexed = all(map(is_value, whole))  # Its keys are numbers or times, as those of an index are.
    if not all(isinstance(value, dict) for value in whole.values()):
        return pd.Series(whole).to_frame("value") if is_indexed else _from_records([whole], name)
    inner = next(iter(whole.values()))
    if is_indexed and not all(map(is_value, inner)):
        return _from_records(list(whole.values()), name).set_axis(list(whole))
    check_shape(name, len(inner), len(whole))
    if len(whole) > len(inner) and (is_indexed or not all(map(is_value, inner))):
        raise ValueError(f'{name}: its {len(whole):,} objects could be rows or columns; save it with orient="split"')
    return pd.DataFrame(whole, dtype=object)


def _from_records(records: list[Any], name: str, **labels: Any) -> pd.DataFrame:
    check_shape(name, len(records), len(records[0]))
    nested = isinstance(records[0], dict) and any(isinstance(value, dict) for value in records[0].values())
    return pd.json_normalize(records) if nested else pd.DataFrame(records, dtype=object, **labels)


def read_sheet(source: Source, overrides: Overrides, max_rows: int, known: Collection[str]) -> Grid:
    """Reads the chosen sheet, or else the first with a table, preferring one with the `known` names."""
    import openpyxl

    keys = set(map(name_key, known))

    def merit(sheet: Any) -> tuple[int, int]:
        head = [[cell for cell in row[:100] if cell is not None] for row in itertools.islice(sheet.values, 100)]
        rows = sum(2 * sum(is_value(without_name(str(cell))) for cell in row) >= len(row) > 0 for row in head)
        names = max((len(keys & {name_key(str(cell)) for cell in row}) for row in head), default=0)
        return min(rows // 2, 5), names

    def opened(values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=values))

    with (
        _damage_reported(source.name, "an xlsx workbook"),
        warnings.catch_warnings(action="ignore"),  # openpyxl warns of styles that it cannot keep.
        opened(values=True) as book,
        opened(values=False) as formulas,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        sizes = {title: sheet.max_row or 0 for title, sheet in sheets.items()}
        for sheet in (*sheets.values(), *formulas.worksheets):
            sheet.reset_dimensions()  # Some programs declare too small a range.
        if overrides.sheet is None:
            visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
            sheet = max(visible, key=merit)
            evidence = f"{UNSURE}the first with a table like the other file's" if visible[1:] else "the only one"
        else:
            named = {str(n): s for n, s in enumerate(sheets.values(), 1)} | {t.casefold(): s for t, s in sheets.items()}
            sheet, evidence = named.get(str(overrides.sheet).casefold()), "--sheet"
            if sheet is None:
                raise ValueError(
                    f"{source.name} has no sheet {overrides.sheet!r}; --sheet takes {listed(list(sheets))}"
                )
        rows, filled, typed = [], 0, itertools.islice(formulas[sheet.title].values, SAMPLE)
        for cells in sheet.rows:
            rows.append(tuple(map(_shown, cells, itertools.chain(next(typed, ()), itertools.repeat(None)))))
            filled += any(rows[-1])
            check_shape(source.name, filled, len(cells) - rows[-1].count(""))
            # Reading is slow, so trust the declared size of a sheet that is still filled well down.
            if (sizes[sheet.title] if filled > 2 * SAMPLE else 0) > max_rows + SAMPLE or filled > max_rows + 2 * SAMPLE:
                raise TooManyRows(source.name, max(sizes[sheet.title], filled) - 1, max_rows)
    unsaved = [number for number, row in enumerate(rows[:SAMPLE], 1) if any(type(cell) is _Unsaved for cell in row)]
    if 2 * len(unsaved) > min(filled, SAMPLE):
        raise ValueError(
            f"{source.name}, row {unsaved[0]}: its formulas have no saved values; save it from a spreadsheet"
        )
    width = max(map(len, rows), default=0)
    rows = [row + ("",) * (width - len(row)) for row in rows if width]
    return Grid(rows, list(range(1, len(rows) + 1)), Guess("sheet", sheet.title, evidence))


class _Unsaved(str):
    """A formula whose value the workbook does not hold."""


def _shown(cell: Any, formula: Any) -> Any:
    """A cell as a spreadsheet shows it, where that differs from its value."""
    if cell.value is None:
        return _Unsaved(formula) if formula is not None and cell.data_type == "n" else ""
    if cell.data_type == "n" and "%" in cell.number_format and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{100 * cell.value:.15g}%"
    return cell.value
