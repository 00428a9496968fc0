"""Turns two files, or two DataFrames, into arrays whose columns correspond."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmatch.tables.align import Side, align, reconcile, shared_names
from jaxmatch.tables.columns import Role, measurements, read_columns
from jaxmatch.tables.table import Table, describe_rows
from jaxmatch.tables.timeline import Timeline, find_timeline, same_times, time_order


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """Two series, ready to match.

    Attributes:
        x: The reference's measurements, float64 of shape (T, d), NaN where missing.
        y: The other file's, of shape (N, d).
        columns: The names of the columns of `x`.
        other_columns: The names of the columns of `y`.
        time_columns: The reference's time column, or the several that make up its time.
        notes: One line for each thing that was skipped, sorted or assumed.
        true_order: For each row of `x`, the row of `y` with the same time or -1, where that is known.
        reference: The reference as typed, row for row with `x`.
        other: The other file as typed, row for row with `y`.
        source_rows: For each row of `y`, its position among the file's data rows, from 1.
        missing: The extra markers of a missing value that the files were read with.
    """

    x: np.ndarray
    y: np.ndarray
    columns: list[str]
    other_columns: list[str]
    time_columns: tuple[str, ...]
    notes: list[str]
    true_order: np.ndarray | None
    reference: Table = dataclasses.field(repr=False)
    other: Table = dataclasses.field(repr=False)
    source_rows: np.ndarray = dataclasses.field(repr=False)
    missing: Sequence[str] = dataclasses.field(repr=False)

    @property
    def time_column(self) -> str | None:
        """The name of the reference's time column, if it has one."""
        return self.time_columns[0] if self.time_columns else None


def pair_tables(
    tables: Sequence[Table],
    *,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    missing: Sequence[str] = (),
    other_in_order: bool = False,
    reference_in_order: bool = True,
    match_names: bool = True,
) -> Pair:
    """Pairs the measurement columns of two tables.

    Args:
        tables: The reference, whose order is known, and the other series.
        time: The time column, by name or by position from 1. By default it is recognised.
        columns: The columns to match on, likewise. By default, every measurement that both files have.
        missing: More words or numbers that mean a missing value.
        other_in_order: Sort `other` by its time, and find `true_order`.
        reference_in_order: Sort `reference` by its time.
        match_names: If False, each file's measurements are returned in its own order, unpaired.
    """
    left = _without_spacing(tables[0], missing, expected=None)
    right = _without_spacing(tables[1], missing, expected=len(left.table))
    left, right = reconcile(left, right)

    x_time = y_time = None
    if time is not None:
        # The option may name a column that only the other file has, to keep it from being matched on.
        x_time = left.find(time) if right.find(time) else left.require(time)
        y_time = shared_names(left, right).get(x_time) if x_time else right.find(time)
        if not left.table.has_header and len(left.columns) == len(right.columns) and x_time:
            y_time = dict(zip(left.columns, right.columns, strict=True))[x_time]
        left, right = _with_time(left, x_time), _with_time(right, y_time)

    x_names, y_names, notes = align(left, right, columns, match_names)
    if x_time in x_names:
        raise ValueError(f"{x_time!r} cannot be both the time and a measurement; change --time or --columns")
    x, y = _matrix(left, x_names, missing), _matrix(right, y_names, missing)
    left, right = _as_measurements(left, x_names), _as_measurements(right, y_names)

    x_line = find_timeline(left, x_time)
    y_line = find_timeline(right, y_time) if other_in_order else None
    x_table, x_rows, x_line = _sorted(left.table, x_line, reference_in_order)
    y_table, y_rows, y_line = _sorted(right.table, y_line, other_in_order)
    time_columns = x_line.names if x_line else ()
    notes += _left_out(left, [*x_names, *time_columns], bool(columns))
    notes += _left_out(right, [*y_names, *(y_line.names if y_line else ())], bool(columns))
    return Pair(
        x=x[x_rows],
        y=y[y_rows],
        columns=x_names,
        other_columns=y_names,
        time_columns=time_columns,
        notes=list(dict.fromkeys([*x_table.notes, *y_table.notes, *notes])),
        true_order=same_times(x_line, y_line),
        reference=x_table,
        other=y_table,
        source_rows=y_rows + 1,
        missing=tuple(missing),
    )


def _without_spacing(table: Table, missing: Sequence[str], expected: int | None) -> Side:
    """Drops the blank rows that are spacing, and keeps those that may be readings with nothing in them."""
    side = Side(table, read_columns(table, missing))
    if not table.blank.any():
        return side
    filled = ~table.blank
    labelled = any(column.role not in (Role.MEASUREMENT, Role.EMPTY) for column in side.columns.values())
    if labelled or filled.sum() == expected:
        keep = filled  # A reading would at least have had its time or label.
    elif len(table) == expected:
        return side
    else:
        keep = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
    if keep.all() or not keep.any():
        return side
    table = table.take(np.flatnonzero(keep), f"skipped blank {describe_rows(table.rows[~keep].tolist())}")
    return Side(table, read_columns(table, missing))


def _with_time(side: Side, name: str | None) -> Side:
    return side.with_role(name, Role.TIME) if name in side.having(Role.MEASUREMENT) and name else side


def _as_measurements(side: Side, names: list[str]) -> Side:
    for name in names:
        side = side.with_role(name, Role.MEASUREMENT)
    return side


def _matrix(side: Side, names: list[str], missing: Sequence[str]) -> np.ndarray:
    return np.column_stack([measurements(side.table, side.columns[name], missing) for name in names])


def _sorted(table: Table, line: Timeline | None, sort: bool) -> tuple[Table, np.ndarray, Timeline | None]:
    if line is None or not sort:
        return table, np.arange(len(table)), line
    rows, note = time_order(table, line)
    line = dataclasses.replace(line, readings=[times[rows] for times in line.readings])
    return table.take(rows, note) if note else table, rows, line


def _left_out(side: Side, used: list[str], chosen: bool) -> list[str]:
    """A note of the columns that are not matched on, unless the user chose them."""
    reasons = [
        f"{name} ({'no partner in the other file' if column.role is Role.MEASUREMENT else column.role.value})"
        for name, column in side.columns.items()
        if name not in used
    ]
    return [f"{side.table.source}: not matched on {', '.join(reasons)}"] if reasons and not chosen else []
