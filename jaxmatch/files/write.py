"""Writes a DataFrame in the format that a path's suffix names."""

import csv
import datetime
import math
import re
import sys
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from jaxmatch.files.formats import check_output
from jaxmatch.host.output import atomic_write, defused
from jaxmatch.tables.numbers import is_missing, is_number

_SUSPECT = re.compile(r"[;\t\r\n]|\0\s*+(?:[=@]|[-+](?!\d++[.,]?\d*\0))")  # One search clears most columns.
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_XLSX_CELL, _LONGEST_NPY_HEADER = 32_767, 10_000


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Writes `frame`, without its index, atomically; "-" is CSV on standard output.

    No text cell becomes a formula in a spreadsheet.
    """
    path = Path(path)
    check_output(path, ())
    if str(path) == "-":
        sys.stdout.flush()
        return _write_delimited(frame.rename(columns=str), sys.stdout.buffer)
    writers = {".xlsx": _write_xlsx, ".parquet": _write_parquet, ".npy": _write_npy}
    with atomic_write(path) as temporary:
        writers.get(path.suffix.lower(), _write_delimited)(frame.rename(columns=str), temporary)


def _write_delimited(frame: pd.DataFrame, path: Path | BinaryIO) -> None:
    frame = frame.rename(columns=_defused)
    has_return = "\r" in "".join(frame.columns)
    for j, (_, cells) in enumerate(frame.items()):
        text = "" if cells.dtype.kind in "biufmM" else "\0".join(["", *map(str, cells.to_numpy(object)), ""])
        has_return |= "\r" in text
        if _SUSPECT.search(text):
            frame.isetitem(j, pd.Series(list(map(_defused, cells.to_numpy(object))), cells.index, object))
    quoting = csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL  # Before Python 3.13, csv leaves a lone return bare.
    frame.to_csv(path, sep="\t" if str(path).lower().endswith(".tsv") else ",", index=False, quoting=quoting)


def _defused(cell: object) -> object:
    is_text = isinstance(cell, Iterable) and not is_number(str(cell)) and not is_missing(str(cell))  # Or a list.
    return defused(str(cell)) if is_text else cell


def _write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import Cell, WriteOnlyCell

    if len(frame) >= 2**20:
        raise ValueError(f"{len(frame):,} rows do not fit in an xlsx sheet; write CSV or Parquet")
    rows = frame.columns, *frame.astype(object).to_numpy()
    # Before the sheet is begun, since one that is left open prints a traceback at exit.
    if len(text := max((str(value) for row in rows for value in row), key=len, default="")) > _LONGEST_XLSX_CELL:
        raise ValueError(f"{text[:20]!r}... has over the {_LONGEST_XLSX_CELL:,} letters of a cell in xlsx; write CSV")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def to_cell(value: object) -> Cell | object:
        if isinstance(value, datetime.datetime | datetime.time | datetime.timedelta):
            zone = getattr(value, "tzinfo", None)
            cell = WriteOnlyCell(sheet, pd.Timestamp(value).tz_convert(None) if zone else value)
            shown = "yyyy-mm-dd hh:mm:ss" if zone else cell.number_format
            cell.number_format = shown + ".000" * bool(_nanoseconds(value)) + ' "UTC"' * bool(zone)
            return cell
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value))
        cell.data_type = "s"  # Otherwise openpyxl takes =... for a formula.
        return cell

    for row in rows:
        sheet.append([to_cell(_excel_value(value)) for value in row])
    book.save(path)


def _excel_value(value: object) -> object:
    """Excel has no infinity, no dates before 1900, milliseconds and 15 digits; what it cannot hold becomes text."""
    if pd.isna(value) is True or (isinstance(value, str) and not value):
        return None
    if isinstance(value, int):
        return value if abs(value) < 10**15 else str(value)
    if isinstance(value, float | Decimal):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        zoned_clock = isinstance(value, datetime.time) and value.tzinfo
        return (
            str(value) if zoned_clock or getattr(value, "year", 1900) < 1900 or _nanoseconds(value) % 10**6 else value
        )
    return str(value)


def _nanoseconds(time: object) -> int:
    """Of a time or a duration, past its last whole second."""
    micro, nano = (getattr(time, part, 0) or getattr(time, f"{part}s", 0) for part in ("microsecond", "nanosecond"))
    return 1000 * micro + nano


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    # A Parquet column has one type, so a mixture becomes text.
    mixed = [n for n, c in frame.items() if pd.api.types.infer_dtype(c) in ("mixed", "mixed-integer")]
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(path, engine="pyarrow", index=False)


def _write_npy(frame: pd.DataFrame, path: Path) -> None:
    """A structured array keeps the names and the text, and loads without pickle."""
    fields = {name: _field(cells) for name, cells in frame.items()}
    array = np.rec.fromarrays(list(fields.values()), dtype=[(name, a.dtype) for name, a in fields.items()])
    if len(repr(array.dtype.descr).encode()) > _LONGEST_NPY_HEADER - 200:
        raise ValueError(
            f"the columns' names are too long for np.load, which reads {_LONGEST_NPY_HEADER:,} letters; write CSV"
        )
    with path.open("wb") as file:
        np.save(file, array, allow_pickle=False)


def _field(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return cells.to_numpy(getattr(cells.dtype, "numpy_dtype", cells.dtype))
    if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and not (cells.abs() > 2**53).any()):
        return cells.to_numpy(float, na_value=np.nan)
    return np.array(["" if pd.isna(cell) is True else str(cell) for cell in cells], str)
