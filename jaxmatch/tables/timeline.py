"""Finds when each row of a table was measured, from one column or from several."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxmatch.tables import dates
from jaxmatch.tables.columns import ENOUGH, Role, Side
from jaxmatch.tables.dates import DAY, HOUR, SECOND
from jaxmatch.tables.names import parts_named, says_time, words
from jaxmatch.tables.numbers import is_missing, is_regular, is_whole
from jaxmatch.tables.table import each_distinct, spread

_RANGES = {"year": (0, 2200), "month": (1, 12), "day": (1, 31), "yearday": (0, 367), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 60), "millisecond": (0, 999)}
_LENGTHS = {"hour": HOUR, "minute": 60 * SECOND, "second": SECOND, "millisecond": SECOND / 1000}
_UNITS, _SAMPLE = np.array([1, *_LENGTHS.values(), DAY, 7 * DAY, 365.25 * DAY]), 1000
_SPREADSHEET_1970 = 25569  # Spreadsheets count days from the end of 1899.


@dataclasses.dataclass(frozen=True)
class Timeline:
    """The times of a table's rows.

    Attributes:
        names: The time column, or the columns that make up the time, such as a date and a time of day.
        role: The kind of time. Dates and times of day are in microseconds.
        readings: The times, NaN where unknown; several if the order of day, month and year is open.
        zone: "UTC" if the cells stated their zones, or else the zone that the header states for them.
        exact: False if the readings give the order of the rows, but perhaps not their true times.
        spare: Other columns that spell the time again.
    """

    names: tuple[str, ...]
    role: Role
    readings: list[np.ndarray]
    zone: str | None = None
    exact: bool = True
    spare: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Timeline":
        return dataclasses.replace(self, readings=[times[rows] for times in self.readings])

    def certain(self) -> np.ndarray | None:
        """The times as datetime64 or floats (seconds, for times of day), if they were read beyond doubt."""
        times = self.readings[0]
        if len(self.readings) > 1 or not self.exact or np.isnan(times).all():
            return None
        return {Role.DATE: times.astype("M8[us]"), Role.CLOCK: times / SECOND, Role.TIME: times}.get(self.role)


def find_timeline(side: Side, chosen: Sequence[str] = ()) -> Timeline | None:
    """The timeline of the `chosen` columns, or else of those that tell the rows apart best."""
    if chosen:
        side = Side(side.table, {name: side.columns[name] for name in chosen})
        side = side.with_role(side.having(Role.MEASUREMENT, Role.ID, Role.COUNTER), Role.TIME, "--time")
    found = [_with_time_of_day(side, _single(side, name)) for name in side.having(Role.DATE) + side.having(Role.TIME)]
    found += [_with_time_of_day(side, line) for line in _from_calendar(side)]
    parts = {name for line in found for name in line.names[1:]}
    found = [line for line in found if line.names[0] not in parts]
    # A time that repeats, such as 0930, means little beside a date.
    if any(line.role is Role.DATE and _distinct(line) > 1 for line in found):
        found = [line for line in found if line.role is Role.DATE or _distinct(line) == len(side.table)]
    if not found and (clock := _with_time_of_day(side, Timeline((), Role.CLOCK, [np.zeros(len(side.table))]))).names:
        found = [clock]
    rest = [name for name in side.having(Role.TEXT) if says_time(name)]
    rest += side.having(Role.COUNTER) + side.having(Role.CALENDAR) + list(chosen)
    if not (found := found or [_single(side, name) for name in rest[:1]]):
        return None
    line = found[0]
    if len(found) > 1:
        line = max(found, key=lambda t: (any(map(says_time, t.names)) and _distinct(t) > 1, _distinct(t)))
    if len(chosen) > 1 and set(line.names) != set(chosen):
        line = _in_turn(side)
    stated = side.table.overrides.zone or next(filter(None, map(dates.zone_in, line.names)), None)
    return dataclasses.replace(line, zone=line.zone or stated, spare=(*parts, *_in_other_units(side, line)))


def _in_other_units(side: Side, line: Timeline) -> Iterator[str]:
    """The columns that advance by one in each second, day, year or the like, but for those that just count."""
    times = line.readings[0][:_SAMPLE] * (SECOND if line.role is Role.TIME else 1)
    for name in side.having(Role.MEASUREMENT) if len(times) >= ENOUGH else ():
        values = side.columns[name].values[:_SAMPLE]
        # Neighbours show a time that wraps round, and distant rows one that is rounded.
        for lag in () if is_whole(values) and np.median(np.diff(np.sort(values))) == 1 else (1, len(times) // 2):
            with np.errstate(all="ignore"):
                units = (times[lag:] - times[:-lag]) / (values[lag:] - values[:-lag])
                if np.mean(abs(units[:, None] / _UNITS[None] - 1) < 0.02, axis=0).max() > 0.75:
                    yield name


def _distinct(timeline: Timeline) -> int:
    return len(pd.unique(timeline.readings[0]))


def _single(side: Side, name: str) -> Timeline:
    column, cells, order = side.columns[name], side.table.cells[name], side.table.overrides.date_order
    cells = cells.rename(" ".join([name, *side.table.units.get(name, ())]))  # Either may spell the order of a date.
    values = np.where(np.isfinite(column.values), column.values, np.nan)
    dated = bool({"date", "datum", "fecha"} & set(words(name)))
    if column.role is Role.CLOCK:
        return Timeline((name,), Role.CLOCK, [dates.read_clock(cells)[0]])
    if dated and all(re.fullmatch(r"\d{6}", str(cell)) for cell in cells.iloc[:20]):
        short = dates.read_dates(cells.astype(str) + " 00:00", order).readings
        if not np.isnan(short[0]).any():
            return Timeline((name,), Role.DATE, short, exact=False)
    if column.role is Role.DATE:
        readings, zoned = dates.read_dates(cells, order)
        yearless = bool(np.all(readings[0].astype("M8[us]").astype("M8[Y]") == np.datetime64(str(dates.NO_YEAR))))
        return Timeline((name,), Role.DATE, readings, "UTC" if zoned else None, exact=not yearless)
    if not np.isnan(values).all():
        if (compact := dates.from_compact(values)) is not None:
            return Timeline((name,), Role.DATE, [compact])
        if scale := dates.epoch_scale(values):
            return Timeline((name,), Role.DATE, [np.round(values * scale)], "UTC")
        if dated and np.nanmin(values) > _SPREADSHEET_1970 and np.nanmax(values) < 3 * _SPREADSHEET_1970:
            return Timeline((name,), Role.DATE, [np.round((values - _SPREADSHEET_1970) * DAY, -4)])
    return Timeline((name,), column.role if column.role in (Role.COUNTER, Role.CALENDAR) else Role.TIME, [values])


def _part(side: Side, part: str, taken: Sequence[str]) -> str | None:
    """The column that holds one part of the time. Without a telling name, it must stand beside the others."""
    order, named = list(side.columns), side.table.has_header
    beside = {order.index(name) + shift for name in taken for shift in (-1, 1)}
    for position, (name, column) in enumerate(side.columns.items()):
        if named:
            fits = part in parts_named(name) or (part in parts_named(name, True) and (position in beside or not taken))
        else:
            fits = position == (order.index(taken[-1]) + 1 if taken else 0)
        if fits and name not in taken and len(values := column.values[~np.isnan(column.values)]):
            low, high = (1900, 2100) if part == "year" and not named else _RANGES[part]
            fraction = named and part in ("yearday", "hour", "second")
            if low <= values.min() and values.max() <= high and (fraction or is_whole(values)):
                return name
    return None


def _from_calendar(side: Side) -> list[Timeline]:
    """The days that columns for the year, month and day spell, or for the year and its day."""
    named = side.table.has_header
    for parts in ("year month day", "year yearday", "year month", "month day", "yearday")[: None if named else 2]:
        found: dict[str, str] = {}
        for part in parts.split():
            if name := _part(side, part, list(found.values())):
                found[part] = name
        if len(found) == len(parts.split()) and (len(found) > 1 or parts_named(found["yearday"])):
            values = {part.removeprefix("yearday") or "day": side.columns[name].values for part, name in found.items()}
            year, month, day = (values.get(part, np.ones(len(side.table))) for part in ("year", "month", "day"))
            if named or (len(side.table) >= ENOUGH and np.mean(np.diff(year) == 0) > 0.75):
                days = dates.from_calendar(year if "year" in found else year * dates.NO_YEAR, month, day)
                return [Timeline(tuple(found.values()), Role.DATE, [days], exact="year" in found)]
    return []


def _with_time_of_day(side: Side, line: Timeline) -> Timeline:
    """Adds whatever other columns hold of the clock, its AM or PM, its finer parts and its zone."""
    if line.role not in (Role.DATE, Role.CLOCK):
        return line
    taken, exact, cells = list(line.names), line.exact, side.table.cells
    days, clock = np.divmod(line.readings[0], DAY)
    zones = np.array("", object)
    if not np.any(clock > 0):
        if clocks := side.having(Role.CLOCK):
            taken.append(max(clocks, key=says_time))
            clock, zones = dates.read_clock(cells[taken[-1]])
        elif found := _numeric_clock(side, taken, days):
            taken, clock, exact = [*taken, found[0]], found[1], exact and found[2]
    coarser, named = DAY, side.table.has_header
    stamped = np.any(line.readings[0] % DAY > 0) or len(taken) > len(line.names)
    for part, length in _LENGTHS.items():
        # A part counts only below one that is there; and after a clock or without a name, only while times repeat.
        if not np.any(clock % coarser > 0) and not (stamped and part == "hour"):
            name = _part(side, part, taken) if taken or named else None
            if name and ((named and not stamped) or 10 * np.sum(np.diff(days * DAY + clock) == 0) > len(days)):
                taken, clock = [*taken, name], clock + np.round(side.columns[name].values * length)
            elif not stamped:
                break
        coarser = length
    if not line.names and len(taken) == 1 and not side.having(Role.CLOCK) and not parts_named(taken[0]):
        return line  # A lone `h` or `hr` is a measurement.
    for name in side.having(Role.TEXT) if taken else ():
        sample = {str(cell).strip() for cell in spread(cells[name], 50) if not is_missing(cell)}
        # A lone A or P is also a quality flag, so it must follow a clock that needs it.
        follows = list(side.columns).index(name) - 1 == list(side.columns).index(taken[-1])
        needed = follows and len(sample) == 2 and not np.any((clock < HOUR) | (clock >= 13 * HOUR))
        if all(re.fullmatch(rf"[ap]\.?(m\.?){'?' * needed}", cell, re.I) for cell in sample) and sample:
            afternoon = each_distinct(lambda cell: str(cell).strip().lower().startswith("p"), cells[name])
            taken, clock = [*taken, name], clock % (12 * HOUR) + 12 * HOUR * afternoon
        elif not line.zone and re.search("tz|zone", name, re.I) and all(map(dates.is_zone, sample)):
            taken, zones = [*taken, name], cells[name].to_numpy(object)
    if len(taken) == len(line.names):
        return line
    readings = [dates.to_utc(times // DAY * DAY + clock, zones) for times in line.readings]
    zone = "UTC" if any(map(dates.is_zone, set(zones.flat))) else line.zone
    return Timeline(tuple(taken), line.role, readings, zone, exact)


def _numeric_clock(side: Side, taken: list[str], days: np.ndarray) -> tuple[str, np.ndarray, bool] | None:
    """A column of numbers such as 1830 that is the time of day: its name, its times, and whether the unit is sure."""
    order = list(side.columns)
    for position, (name, column) in enumerate(side.columns.items()):
        values, parts = column.values, parts_named(name, loosely=True)
        if name in taken or np.isnan(values).all() or np.nanmin(values) < 0 or np.isinf(values).any():
            continue
        high, whole = np.nanmax(values), is_whole(values)
        if high <= 24 and "hour" in parts:
            continue
        digits = 2 if high <= 24 else 4 if high <= 2400 and "ss" not in name.lower() else 6
        clock = dates.from_digits(values if whole or digits > 2 else np.round(values * 100), max(digits, 4 - 2 * whole))
        beside = position > 0 and order[position - 1] in taken
        if "clock" in parts_named(name) or (taken and (says_time(name) or (beside and {"clock", "hour"} & set(parts)))):
            if clock is not None and not re.search(r"(\b|_)(s|sec\w*|ms|min\w*)\b", name):
                return name, clock, whole
            if unit := next((DAY / most for most in (1, 24, 1440, 86_400, 86_400_000) if high <= most), None):
                return name, np.round(values * unit), False
        elif beside and whole and clock is not None and len(values) >= ENOUGH and high > 24:
            repeats = np.mean(np.diff(days) == 0) > 0.4
            if repeats and is_regular(np.diff(np.sort(days * DAY + clock))):
                return name, clock, True
    return None


def _in_turn(side: Side) -> Timeline:
    """Chosen columns that spell no known time: the year, month and day if they can be, or else each a tie-break."""
    unnamed = Side(dataclasses.replace(side.table, has_header=False), side.columns)
    for line in _from_calendar(unnamed):
        if len((line := _with_time_of_day(unnamed, line)).names) == len(side.columns):
            return line
    keys = pd.DataFrame({name: _single(side, name).readings[0] for name in side.columns})
    ranks = keys.groupby(list(keys)).ngroup().to_numpy(float)
    return Timeline(tuple(side.columns), Role.TIME, [ranks], exact=False)
