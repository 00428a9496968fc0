"""Reads each column of a table and decides whether it is a measurement."""

import dataclasses
import enum
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmatch.tables import names
from jaxmatch.tables.dates import epoch_scale, is_clock, is_date
from jaxmatch.tables.numbers import decimal_evidence, is_missing, parse_number, read_numbers
from jaxmatch.tables.table import Table

_ENOUGH = 8  # Fewer values can look like a counter or a clock by chance.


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
    EMPTY = "empty"


@dataclasses.dataclass(frozen=True)
class Column:
    """A column read as numbers.

    Attributes:
        name: Its name in the table.
        role: What it holds.
        values: Its numbers; NaN where a cell is missing or stray.
        stray: Marks the cells that are neither a number nor missing.
        doubtful: A row such as `1,234` whose decimal mark nothing in the file settles.
    """

    name: str
    role: Role
    values: np.ndarray
    stray: np.ndarray
    doubtful: int | None = None


def read_columns(table: Table, missing: Sequence[str] = ()) -> dict[str, Column]:
    """Every column of `table`, by name. `missing` adds to the words that mean a missing value."""
    markers = {marker.strip().casefold() for marker in missing}
    series = dict(table.cells.items())
    evidence = {name: decimal_evidence(c.to_numpy() if c.dtype.kind == "O" else ()) for name, c in series.items()}
    overall = sum(votes for votes, _ in evidence.values())
    columns = {}
    for position, (name, cells) in enumerate(series.items()):
        sample = list(itertools.islice((cell for cell in cells if not is_missing(cell)), 20))
        if role := _temporal_role(sample):
            columns[name] = Column(name, role, np.full(len(cells), np.nan), np.ones(len(cells), bool))
            continue
        votes, doubtful = evidence[name]
        decimal = "," if (votes or overall or -(table.delimiter == ";")) < 0 else "."
        # With no evidence, the separator's custom is trusted for a decimal mark, but not for thousands.
        if votes or overall or table.delimiter == "," or doubtful is None or decimal in cells.iloc[doubtful]:
            doubtful = None
        values, stray = read_numbers(cells, decimal, markers)
        present = values[np.isfinite(values)]
        if stray.sum() > len(present):
            role = Role.TEXT
        elif np.isnan(values).all():
            role = Role.EMPTY
        elif _is_id(name, present, sample):
            role = Role.ID
        else:
            role = _numeric_role(name, present, first=position == 0, has_header=table.has_header)
        columns[name] = Column(name, role, values, stray, doubtful)
    return columns


def _temporal_role(sample: list[object]) -> Role | None:
    for role, test in ((Role.DATE, is_date), (Role.CLOCK, is_clock)):
        if 2 * sum(map(test, sample)) > len(sample):
            return role
    return None


def is_whole(values: np.ndarray) -> bool:
    """Whether every value that is there is a whole number."""
    return not np.any(np.modf(values)[0][np.isfinite(values)])


def _is_id(name: str, values: np.ndarray, sample: list[object]) -> bool:
    padded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in sample)
    timed = names.says_time(name) or names.hints_time(name)
    return (names.says_id(name) or (padded and not timed)) and is_whole(values)


def _numeric_role(name: str, values: np.ndarray, first: bool, has_header: bool) -> Role:
    """Tells times and counters from measurements. Being monotone, whole or large is never enough alone."""
    if names.says_time(name):
        return Role.TIME
    if not len(values):
        return Role.MEASUREMENT
    # Steps between sorted values, so that a shuffled column is recognised as well.
    steps = np.diff(np.sort(values))
    whole, distinct, enough = is_whole(values), bool(np.all(steps > 0)), len(values) >= _ENOUGH
    regular = enough and distinct and np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) > 0.75
    epoch = epoch_scale(values) is not None

    if whole and names.name_key(name) in names.CALENDAR:
        return Role.CALENDAR
    if names.hints_time(name) and (regular or epoch or (len(values) > 2 and np.all(np.diff(values) > 0))):
        return Role.TIME
    if whole and distinct and (names.says_counter(name) or (has_header and name == "column 1")):
        return Role.COUNTER
    if regular and epoch:
        return Role.TIME
    if whole and enough and np.all(steps == 1) and values.min() in (0, 1):
        return Role.COUNTER if first else Role.ID
    return Role.TIME if regular and first and (not has_header or name == "column 1") else Role.MEASUREMENT


def measurements(table: Table, column: Column, missing: Sequence[str]) -> np.ndarray:
    """The values of a column that will be matched on, with NaN for sentinels. Raises on any bad cell."""
    if column.stray.any():
        raise table.cell_error(
            int(column.stray.argmax()),
            column.name,
            "is not a number; correct it, name it with --missing, or leave the column out with --columns",
        )
    if column.doubtful is not None:
        raise table.cell_error(
            column.doubtful,
            column.name,
            "could have a decimal mark or a thousands separator; save it with commas and decimal points",
        )
    values = np.where(_is_sentinel(table.cells[column.name], column.values, missing), np.nan, column.values)
    if np.isinf(values).any():
        problem = "is infinite; correct it, or name it with --missing"
        raise table.cell_error(int(np.isinf(values).argmax()), column.name, problem)
    return values


def _is_sentinel(cells: pd.Series, values: np.ndarray, missing: Sequence[str]) -> np.ndarray:
    parsed = ((parse_number(marker, "."), parse_number(marker, ",")) for marker in missing)
    sentinels = [comma if point is None else point for point, comma in parsed]
    # -999.9 stored in float32 is not the float64 -999.9.
    return np.isin(values, np.array(sentinels, np.float32 if cells.dtype == np.float32 else float))
