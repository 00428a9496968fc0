"""Series with named columns in memory: pandas, polars, Arrow, xarray, structured arrays and dictionaries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.tables.align import align, measurements_of
from jaxmatch.tables.columns import Role, read_columns
from jaxmatch.tables.names import says_time
from jaxmatch.tables.pair import with_times
from jaxmatch.tables.table import from_frame
from jaxmatch.tables.timeline import find_timeline

_AS_GIVEN = ("none",)  # Python has no notes to read, so no number is taken for a missing value.


def as_frame(series: Any) -> pd.DataFrame:
    """`series` as a pandas DataFrame. Other libraries are known by their attributes, and never imported."""
    if isinstance(series, pd.DataFrame | pd.Series):
        return pd.DataFrame(series)
    if hasattr(series, "data_vars"):
        if len(series.sizes) != 1:
            raise ValueError(f"a Dataset must have time as its one dimension, not {tuple(series.sizes)}")
        return series.to_dataframe()[list(series.data_vars)]
    if hasattr(series, "dims"):
        frame = pd.DataFrame(series.to_pandas())
        return frame.T if _is_timed(frame.columns) and not _is_timed(frame.index) else frame
    series = series.collect() if hasattr(series, "collect_schema") and hasattr(series, "collect") else series
    if isinstance(series, np.ndarray):
        series = {name: series[name] for name in series.dtype.names or ()}
    # Arrow's `columns` are the arrays themselves.
    names = series if isinstance(series, Mapping) else getattr(series, "column_names", None) or series.columns
    return pd.DataFrame({name: np.asanyarray(series[name]) for name in names})


def _is_timed(index: pd.Index) -> bool:
    return index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex) or says_time(str(index.name))


def frame_pair(x: pd.DataFrame, y: pd.DataFrame, match_names: bool = True) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The measurements of two DataFrames, and their names, by the rules for files. Rows keep their order.

    Python has no notes to read, so a measurement that only one frame has is an error.
    """
    if match_names and x.columns.is_unique and x.shape[1] == y.shape[1] and set(x.columns) == set(y.columns):
        y = y[x.columns]  # Even the labels 0, 1, 2 are names once they are reordered.
    left, right = (read_columns(from_frame(frame, name), _AS_GIVEN) for frame, name in ((x, "x"), (y, "y")))
    if left.table.has_header or right.table.has_header:
        left, right, _, _ = with_times(left, right)
    else:  # Two wrapped arrays, in which every number counts.
        left, right = (
            side.with_role([n for n, c in side.table.cells.items() if c.dtype.kind in "iuf"], Role.MEASUREMENT, "")
            for side in (left, right)
        )
    x_names, y_names = measurements_of(left), measurements_of(right)
    if match_names:
        links = align(left, right, (), {}, by_values=False)
        x_names, y_names = [link.name for link in links], [link.partner for link in links]
    for side, names in ((left, x_names), (right, y_names)):
        if alone := [name for name in side.having(Role.MEASUREMENT) if name not in names]:
            raise ValueError(f"only {side.table.source} has values for {alone}; pass the same columns in x and y")
    return left.matrix(x_names), right.matrix(y_names), x_names


def frame_times(frame: pd.DataFrame) -> np.ndarray | None:
    """The times in a frame's index, or else in its time column, row for row."""
    if frame.empty:
        return None
    if _is_timed(frame.index):
        index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
        if index.dtype.kind == "m":
            return index.to_numpy("m8[ns]") / np.timedelta64(1, "s")
        if index.dtype.kind == "M":
            return index.to_numpy("M8[us]")
        frame = pd.DataFrame({"time": index})
    table = from_frame(frame, "x")
    line = find_timeline(read_columns(table, _AS_GIVEN)) if table.has_header else None
    return line.certain() if line else None
