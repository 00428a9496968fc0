"""Reads each column of a table and decides, with a reason, whether it is a measurement."""

import dataclasses
import enum
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmatch.tables import names, numbers
from jaxmatch.tables.dates import epoch_scale, from_compact, is_clock, is_date
from jaxmatch.tables.marks import break_tie, own_evidence
from jaxmatch.tables.table import Table, listed

ENOUGH = 8  # Fewer values can look like a counter or a clock by chance.
COUNTS_UP = "it counts up from row to row"
PADDED = "numbers, padded with zeros"
_OUR_COLUMNS = ("source_row", "confidence", "reference_row", "earliest", "latest")


class Role(enum.Enum):
    """What a column holds, in the words that notes use."""

    MEASUREMENT = "a measurement"
    DATE = "dates"
    CLOCK = "times of day"
    TIME = "times"
    CALENDAR = "part of a date"
    COUNTER = "a row counter"
    ID = "identifiers"
    TEXT = "text"
    DETAIL = "a unit, flag or the like"
    EMPTY = "empty"


TIMES = (Role.DATE, Role.CLOCK, Role.TIME, Role.CALENDAR)


class Tie(NamedTuple):
    """A cell such as `1,234`, the decimal mark that its column was read with, and why."""

    cell: str
    decimal: str
    reason: str

    @property
    def thousands(self) -> bool:
        return self.decimal not in self.cell

    def __str__(self) -> str:
        return f"{self.cell!r} has {'a thousands separator' if self.thousands else 'a decimal mark'}, {self.reason}"


@dataclasses.dataclass(frozen=True)
class Column:
    """A column read as numbers.

    Attributes:
        role: What it holds.
        reason: The evidence for that.
        values: Its numbers; NaN where a cell is missing or stray.
        stray: Marks the cells that are neither a number nor missing.
        doubtful: A row such as `1,234` whose decimal mark nothing in the file settles.
        unit: The unit that its cells carry.
        sentinels: Undeclared numbers, such as -9999, that were taken to mean a missing value.
        tie: How numbers such as `1,234` were read, where its own cells leave that open.
    """

    role: Role
    reason: str
    values: np.ndarray
    stray: np.ndarray
    doubtful: int | None = None
    unit: str = ""
    sentinels: Sequence[float] = ()
    tie: Tie | None = None


@dataclasses.dataclass(frozen=True)
class Side:
    """One of the two tables, with its columns read."""

    table: Table
    columns: dict[str, Column]

    def having(self, *roles: Role) -> list[str]:
        """The names of the columns with one of these roles, in file order."""
        return [name for name, column in self.columns.items() if column.role in roles]

    def with_role(self, chosen: Iterable[str], role: Role, reason: str) -> "Side":
        """A copy in which the chosen columns have this role. Those that had it already keep their reason."""
        changed = {n: c for n in chosen if (c := self.columns[n]).role is not role}
        changed = {name: dataclasses.replace(column, role=role, reason=reason) for name, column in changed.items()}
        return Side(self.table, self.columns | changed)

    def take(self, rows: np.ndarray) -> "Side":
        """Selects or reorders rows."""
        columns = {
            n: dataclasses.replace(c, values=c.values[rows], stray=c.stray[rows]) for n, c in self.columns.items()
        }
        return Side(self.table.take(rows), columns)

    def find(self, name: str) -> str | None:
        """The column that a user means by a name, or by a position counted from 1."""
        by_position = {str(position): name for position, name in enumerate(self.columns, start=1)}
        return names.find_name(name.strip(), list(self.columns)) or by_position.get(name.strip())

    def require(self, name: str) -> str:
        """As `find`, but raises if there is no such column."""
        if (found := self.find(name)) is None:
            raise ValueError(f"{self.table.source} has no column {name!r}; it has {listed(list(self.columns))}")
        return found

    def matrix(self, chosen: Sequence[str]) -> np.ndarray:
        """The values to match on. Raises on any bad cell."""
        for name in chosen:
            column = self.columns[name]
            if column.stray.any():
                problem = f"is not a number{f' in {column.unit}' * bool(column.unit)}; correct it, name it with "
                problem += "--missing, or leave it out with --columns, --skip-rows or --last-row"
                raise self.table.cell_error(int(column.stray.argmax()), name, problem)
            if column.doubtful is not None:
                problem = "could have a decimal mark or a thousands separator; say which with --decimal"
                raise self.table.cell_error(column.doubtful, name, problem)
            if (infinite := np.isinf(column.values)).any():
                problem = "is infinite; correct it, or name it with --missing"
                raise self.table.cell_error(int(infinite.argmax()), name, problem)
        return np.column_stack([self.columns[name].values for name in chosen])


def read_columns(table: Table, missing: Sequence[str] = ()) -> Side:
    """Gives every column a role. `missing` adds markers of a missing value; with "none", no other is guessed."""
    evidence = {name: own_evidence(c.to_numpy() if c.dtype.kind == "O" else ()) for name, c in table.cells.items()}
    given = table.overrides.decimal
    columns = {
        n: read_column(table, n, given or own.decimal or own.mark or ".", missing) for n, own in evidence.items()
    }
    measurements = [evidence[name] for name, column in columns.items() if column.role is Role.MEASUREMENT]
    for name, (_, row, mark, _) in evidence.items():
        if row is None or given or columns[name].role in (Role.DATE, Role.CLOCK):
            continue
        decimal, reason = break_tie(mark, measurements, table) or (mark, "")
        column = columns[name] if decimal == mark else read_column(table, name, decimal, missing)
        if column.stray.sum() <= columns[name].stray.sum():  # Or else a cell further down has settled it.
            tie = Tie(str(table.cells[name].iloc[row]), decimal, reason or "as a guess")
            columns[name] = dataclasses.replace(column, tie=tie, doubtful=None if reason else row)
    ours = [name for name in _OUR_COLUMNS if name in columns and "source_row" in columns]
    return _with_time_by_unit(Side(table, columns).with_role(ours, Role.ID, "an earlier match wrote it"))


def read_column(table: Table, name: str, decimal: str, missing: Sequence[str]) -> Column:
    """One column by itself, read with the given decimal mark."""
    cells = table.cells[name]
    sample = list(itertools.islice((cell for cell in cells.array if not numbers.is_missing(cell)), 20))
    if temporal := _temporal_role(name, cells, sample):
        reason = f"cells such as {str(sample[0])!r}"
        return Column(temporal, reason, np.full(len(cells), np.nan), np.ones(len(cells), bool))
    markers = {marker.strip().casefold() for marker in missing}
    declared = [numbers.parse_number(m, "." if numbers.parse_number(m, ".") is not None else ",") for m in missing]
    unit = numbers.common_unit(sample)
    values, stray = numbers.read_numbers(cells, decimal, markers, unit)
    # -999.9 stored in float32 is not the float64 -999.9.
    absent = np.isin(values, np.array(declared, np.float32 if cells.dtype == np.float32 else float))
    sentinels = [] if "none" in markers else numbers.undeclared_sentinels(values[~absent])
    values = np.where(absent | np.isin(values, sentinels), np.nan, values)
    present = values[np.isfinite(values)]
    if stray.sum() > len(present) and not unit:
        role, reason = Role.TEXT, "most cells are not numbers"
    elif np.isnan(values).all():
        role, reason = Role.EMPTY, "every cell is missing"
    else:
        padded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in sample)
        role, reason = _numeric_role(name, present, padded, name == table.cells.columns[0], table.has_header)
    return Column(role, f"{reason}, in {unit}" if unit else reason, values, stray, unit=unit, sentinels=sentinels)


def _with_time_by_unit(side: Side) -> Side:
    """In a table without a time, numbers in a unit of time are the time if they run one way or are evenly spaced."""
    for name in () if side.having(*TIMES) else side.having(Role.MEASUREMENT, Role.COUNTER):
        column = side.columns[name]
        units = [*side.table.units.get(name, ()), column.unit, names.without_unit(name)[1]]
        unit = next((unit for unit in units if names.is_time_unit(unit) or names.says_counter(unit)), None)
        if unit and len(values := column.values[~np.isnan(column.values)]) > 2:
            moves = np.sign(np.diff(values))
            steps = np.diff(np.sort(values))
            if abs(moves.mean()) > 0.8 or (len(values) >= ENOUGH and steps.all() and numbers.is_regular(steps)):
                return side.with_role([name], Role.TIME, f"its unit {unit!r}, and its steps")
    return side


def _temporal_role(name: str, cells: pd.Series, sample: list[object]) -> Role | None:
    if 2 * sum(map(is_clock, sample)) > len(sample):
        return Role.CLOCK
    if 2 * sum(map(is_date, sample)) <= len(sample):
        return None
    # 18.00.00 is a time of day. So is 18.10.05, under a name that does not say date.
    if all(re.fullmatch(r"([01]?\d|2[0-4])([.-][0-5]\d){2}", str(cell).strip()) for cell in sample):
        middles = {str(cell).strip()[-5:-3] for cell in cells.iloc[:1000] if not numbers.is_missing(cell)}
        named = bool({"time", "zeit", "uhrzeit"} & set(names.words(name))) and "date" not in name.lower()
        if any(not "01" <= middle <= "12" for middle in middles) or (named and "." in str(sample[0])):
            return Role.CLOCK
    return Role.DATE


def _numeric_role(name: str, values: np.ndarray, padded: bool, first: bool, has_header: bool) -> tuple[Role, str]:
    """Tells times and counters from measurements. Being monotone, whole or large is never enough alone."""
    if names.says_time(name):
        return Role.TIME, "its name"
    if not len(values):
        return Role.MEASUREMENT, "numbers"
    # Steps between sorted values, so that a shuffled column is recognised as well.
    steps, moves = np.diff(np.sort(values)), np.diff(values)
    whole, distinct, enough = numbers.is_whole(values), bool(np.all(steps > 0)), len(values) >= ENOUGH
    regular = enough and distinct and numbers.is_regular(steps)
    epoch, rising = epoch_scale(values) is not None, len(values) > 2 and np.all(moves > 0)
    steady = enough and (numbers.is_regular(moves) or numbers.is_regular(-moves))
    unnamed = first and (not has_header or name == "column 1")

    if whole and names.says_id(name, padded) and not names.says_counter(name):
        return Role.ID, "whole numbers, and its name"
    if (parts := names.parts_named(name)) and (whole or "yearday" in parts):
        return Role.CALENDAR, "its name"
    if names.hints_time(name) and (regular or epoch or rising or steady):
        return Role.TIME, "its name, and rising, evenly spaced or Unix times"
    if whole and (enough or names.hints_time(name)) and from_compact(values) is not None:
        return Role.TIME, "every number spells a date"
    if whole and names.says_counter(name) and (padded or distinct):
        return (Role.ID if padded else Role.COUNTER), "whole numbers, and its name"
    if whole and distinct and has_header and name == "column 1":
        return Role.COUNTER, "distinct whole numbers without a name"
    if regular and epoch:
        return Role.TIME, "evenly spaced Unix times"
    if whole and enough and np.all(steps == 1) and (values.min() in (0, 1) or padded):
        return (Role.COUNTER if first and not padded else Role.ID), "the numbers from 0 or 1 to n"
    if regular and unnamed:
        return Role.TIME, "an evenly spaced first column without a name"
    if enough and (np.mean(moves > 0) > 0.9 if names.hints_arrival(name) else whole and np.mean(moves == 1) > 0.75):
        return Role.COUNTER, COUNTS_UP
    if padded and whole and enough and not steps.any():
        return Role.ID, "one number, padded with zeros"
    return Role.MEASUREMENT, PADDED if padded and whole else "numbers"
