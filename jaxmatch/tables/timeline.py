"""Finds when each row of a table was measured, and the order that follows."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from jaxmatch.tables.align import Side
from jaxmatch.tables.columns import Role
from jaxmatch.tables.dates import DAY, HOUR, epoch_scale, microseconds, read_clock, read_dates
from jaxmatch.tables.names import CALENDAR, name_key, says_time
from jaxmatch.tables.numbers import is_missing
from jaxmatch.tables.table import Table


@dataclasses.dataclass(frozen=True)
class Timeline:
    """The times of a table's rows.

    Attributes:
        names: The time column, or the columns that make up the time, such as a date and a time of day.
        role: The kind of time. Only times of one kind can be compared.
        readings: The times, NaN where unknown; twice if day and month could be swapped.
    """

    names: tuple[str, ...]
    role: Role
    readings: list[np.ndarray]


def find_timeline(side: Side, chosen: str | None) -> Timeline | None:
    """The timeline of the `chosen` column, or else of the one that tells the rows apart best."""
    if chosen is not None:
        return _timeline(side, chosen)
    found = [_timeline(side, name) for name in side.having(Role.DATE) + side.having(Role.TIME)]
    found += _from_calendar(side)
    # A time that repeats, such as 0930, means little beside a date.
    if any(line.role is Role.DATE and _distinct(line) > 1 for line in found):
        found = [line for line in found if line.role is Role.DATE or _distinct(line) == len(side.table)]
    if found:
        return max(found, key=lambda t: (says_time(t.names[0]) and _distinct(t) > 1, _distinct(t)))
    rest = side.having(Role.CLOCK) + [name for name in side.having(Role.TEXT) if says_time(name)]
    rest += side.having(Role.COUNTER) + side.having(Role.CALENDAR)
    return _timeline(side, rest[0]) if rest else None


def _distinct(timeline: Timeline) -> int:
    return len(np.unique(timeline.readings[0]))


def _calendar_parts(side: Side) -> dict[str, str]:
    return {name_key(name): name for name in side.having(Role.CALENDAR)}


def _from_calendar(side: Side) -> list[Timeline]:
    parts = _calendar_parts(side)
    if "year" not in parts or "month" not in parts:
        return []
    names = {part: parts[part] for part in CALENDAR if part in parts}
    frame = pd.DataFrame({"day": 1} | {part: side.columns[name].values for part, name in names.items()})
    return [Timeline(tuple(names.values()), Role.DATE, [microseconds(pd.to_datetime(frame, errors="coerce"))])]


def _timeline(side: Side, name: str) -> Timeline:
    column, cells = side.columns[name], side.table.cells
    if column.role is Role.CLOCK:
        return Timeline((name,), Role.CLOCK, [read_clock(cells[name])])
    if column.role is Role.DATE:
        readings = read_dates(cells[name])
        if not np.any(readings[0] % DAY > 0):  # Bare dates may have their time of day in another column.
            if clocks := side.having(Role.CLOCK):
                return Timeline((name, clocks[0]), Role.DATE, [r + read_clock(cells[clocks[0]]) for r in readings])
            if hour := _calendar_parts(side).get("hour"):
                return Timeline((name, hour), Role.DATE, [r + HOUR * side.columns[hour].values for r in readings])
        return Timeline((name,), Role.DATE, readings)
    values = np.where(np.isfinite(column.values), column.values, np.nan)
    if not np.isnan(values).all() and (scale := epoch_scale(values)):
        return Timeline((name,), Role.DATE, [np.round(values * scale)])
    return Timeline((name,), column.role if column.role in (Role.COUNTER, Role.CALENDAR) else Role.TIME, [values])


def time_order(table: Table, timeline: Timeline) -> tuple[np.ndarray, str | None]:
    """The rows in time order, and a note unless they were known to be so already."""
    name, times = timeline.names[0], timeline.readings[0]
    unchanged, unknown = np.arange(len(table)), np.isnan(times)
    if 2 * unknown.sum() > len(table):
        return unchanged, f"cannot read {name!r} as times, so the rows are taken to be in order"
    for row in np.flatnonzero(unknown).tolist():
        if not any(is_missing(table.cells[part].iloc[row]) for part in timeline.names):
            raise table.cell_error(row, name, "is not a time; correct it, or choose another column with --time")
    if any(_in_order(reading[~unknown], timeline.role) for reading in timeline.readings):
        return unchanged, None
    if _is_cyclic(times[~unknown], timeline.role):
        return unchanged, f"{name!r} repeats or wraps around, so the rows are taken to be in order"
    if unknown.any():
        problem = "is no time, and the rows are out of order; fill it in, or sort the file"
        raise table.cell_error(int(unknown.argmax()), name, problem)
    order, alternative = (np.argsort(timeline.readings[i], kind="stable") for i in (0, -1))
    if np.any(order != alternative):
        problem = "could be day or month first, and the rows are out of order; write dates as YYYY-MM-DD"
        raise table.cell_error(int(np.argmax(times != timeline.readings[-1])), name, problem)
    return order, f"the rows were out of order, and are now sorted by {name!r}"


def _in_order(times: np.ndarray, role: Role) -> bool:
    steps = np.diff(times)
    back = steps < 0
    if role is Role.CLOCK:  # Passing midnight is a step forward.
        back &= steps > -DAY / 2
    elif role is Role.DATE and back.sum() <= 1 + np.ptp(times) / (365 * DAY):
        # Local clocks go back an hour when summer time ends, early on a Sunday. 1970 began on a Thursday.
        since_sunday = (times[1:] - 3 * DAY) % (7 * DAY)
        repeated = (since_sunday >= HOUR) & (since_sunday < 3 * HOUR) & (since_sunday % HOUR < HOUR / 2)
        back &= ~(repeated & (steps <= -HOUR / 2) & (steps > -HOUR))
    return not back.any()


def _is_cyclic(times: np.ndarray, role: Role) -> bool:
    """Whether sorting could interleave different days or runs."""
    if role is Role.DATE:
        return False
    distinct = len(np.unique(times))
    if role is Role.CALENDAR:  # An hour without its day, or a day without its month.
        return distinct < len(times) or np.count_nonzero(np.diff(times) < 0) == 1
    return 2 * distinct <= len(times) or (role is Role.CLOCK and np.ptp(times) > DAY / 2)


def same_times(x: Timeline | None, y: Timeline | None) -> np.ndarray | None:
    """For each row of `x`, the row of `y` with the same time or -1; None if they cannot be compared."""
    if x is None or y is None or x.role is not y.role:
        return None
    if np.isnan(x.readings[0]).all() or np.isnan(y.readings[0]).all():
        return None
    candidates = (
        np.where(np.isnan(a), -1, _keys(b).get_indexer(_keys(a))) for a, b in itertools.product(x.readings, y.readings)
    )
    return max(candidates, key=lambda rows: np.sum(rows >= 0))


def _keys(times: np.ndarray) -> pd.MultiIndex:
    """Each time with its occurrence, so that repeated times pair off in turn."""
    return pd.MultiIndex.from_arrays([times, pd.Series(times).groupby(times, dropna=False).cumcount()])
