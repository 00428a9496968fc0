"""Reads a table from a file of any supported format."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmatch.files.delimited import read_delimited
from jaxmatch.files.formats import require_extra
from jaxmatch.files.layout import SAMPLE, Row, find_table, take_rows
from jaxmatch.tables.table import Table, TooManyRows, from_frame

_UNSUPPORTED = {".xls", ".xlsb", ".ods", ".numbers", ".json", ".npz", ".mat", ".h5", ".pkl", ".gz", ".zip"}


def read_table(path: Path, max_rows: int | None = None) -> Table:
    """Reads the format that the suffix names. Any other suffix is taken for delimited text."""
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise ValueError(f"cannot read {path}: save it as CSV, TSV, xlsx, Parquet or npy")
    require_extra(path)
    reader = {".xlsx": _read_xlsx, ".parquet": _read_parquet, ".npy": _read_npy}.get(suffix, read_delimited)
    try:
        table = reader(path, max_rows)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error
    _check_size(path, int((~table.blank).sum()), max_rows)
    return table


def _check_size(path: Path, rows: int, max_rows: int | None) -> None:
    if max_rows is not None and rows > max_rows:
        raise TooManyRows(str(path), rows, max_rows)


@contextmanager
def _damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever a reader raises for a damaged file, from zip errors to KeyError, into one message."""
    path.open("rb").close()  # A missing file is not a damaged one.
    try:
        yield
    except (TooManyRows, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"cannot read {path}: it is damaged, or is not {kind}; save it again") from error


def _read_xlsx(path: Path, max_rows: int | None) -> Table:
    import openpyxl

    with (
        _damage_reported(path, "an xlsx workbook"),
        warnings.catch_warnings(action="ignore"),  # openpyxl warns of styles that it cannot keep.
        closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
    ):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheet = sheets[0]
        declared = sheet.max_row or 0
        sheet.reset_dimensions()  # Some programs declare too small a range.
        stream = (
            Row(number, ["" if cell is None else cell for cell in cells])
            for number, cells in enumerate(sheet.values, start=1)
        )
        # Reading is slow, so trust the declared size of a sheet that is still filled well down.
        head = list(itertools.islice(stream, 2000))
        if max_rows and len(head) == 2000 and any(head[-1].cells) and declared > max_rows + SAMPLE:
            raise TooManyRows(str(path), declared - 1, max_rows)
        rows = take_rows(itertools.chain(head, stream), path, max_rows, lambda: declared - 1)
    width = max((len(row.cells) for row in rows), default=0)
    rows = [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows if width]
    notes = [f"{path}: read the first sheet, {sheet.title!r}"] if len(sheets) > 1 else []
    return find_table(rows, str(path), None, notes)


def _read_parquet(path: Path, max_rows: int | None) -> Table:
    import pyarrow.parquet

    with _damage_reported(path, "a Parquet file"), pyarrow.parquet.ParquetFile(path) as file:
        _check_size(path, file.metadata.num_rows, max_rows)
        frame = file.read().to_pandas(integer_object_nulls=True)
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    return from_frame(frame, str(path))


def _read_npy(path: Path, max_rows: int | None) -> Table:
    with _damage_reported(path, "an npy array without Python objects"):
        array = np.lib.format.open_memmap(path, mode="r")
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise ValueError(f"{path} has shape {array.shape}; save an array with a row per time, of shape (T, d)")
    _check_size(path, len(array), max_rows)
    with _damage_reported(path, "a flat table"):
        frame = pd.DataFrame(np.array(array, array.dtype.newbyteorder("=")))
    return from_frame(frame, str(path))
