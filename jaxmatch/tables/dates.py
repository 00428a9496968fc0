"""Dates and times of day, as people type them. Parsed values are microseconds, NaN where unreadable."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?:[ ,T]+(\d.*))?")
_DATE = re.compile(
    rf"{_YEAR}(?:[-/.]\d\d?[-/.]\d\d?(?:[ ,T].*)?|[-/]\d\d|\d{{4}}[T ]\d.*)"
    rf"|(?:[a-z]+,? )?(?:\d\d?[a-z]{{0,2}}[- /]?)?{_MONTH}[- /,]*(?:\d.*)?{_YEAR}\b.*"
    rf"|\d\d?[- /]{_MONTH}[- /]\d\d\b.*|{_YEAR_LAST.pattern}",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)


def is_date(cell: object) -> bool:
    """Whether a cell looks like a date, with or without a time of day."""
    return bool(_DATE.fullmatch(cell.strip())) if isinstance(cell, str) else isinstance(cell, datetime.date)


def is_clock(cell: object) -> bool:
    """Whether a cell looks like a time of day or a duration."""
    if isinstance(cell, str):
        return bool(_CLOCK.fullmatch(cell.strip()))
    return isinstance(cell, datetime.time | datetime.timedelta)


def read_clock(cells: pd.Series) -> np.ndarray:
    """The time since midnight."""
    return np.array([_since_midnight(str(cell).strip()) for cell in cells])


def _since_midnight(text: str) -> float:
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan
    days, hours, minutes, seconds, fraction, half = match.groups("")
    if fraction and not seconds:  # 12:34.5 is a stopwatch's minutes and seconds.
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    second = 60 * int(minutes) + float(f"0{seconds}{fraction}".replace(",", "."))
    return int(days or 0) * DAY + hour * HOUR + round(second * SECOND)


def read_dates(cells: pd.Series) -> list[np.ndarray]:
    """Each possible reading as time since 1970: two where day and month could be swapped.

    A time without an offset is taken as UTC.
    """
    if cells.dtype.kind == "M":
        return [microseconds(cells)]
    texts = [str(cell).strip() for cell in cells.to_numpy(object)]
    matches = list(map(_YEAR_LAST.fullmatch, texts))
    if not any(matches):
        return [_parse(texts)]
    dotted = all(match[2] == "." for match in matches if match)  # 01.02.2024 is always day first.
    readings = [
        _parse([_year_first(m, day_first) if m else text for m, text in zip(matches, texts, strict=True)])
        for day_first in ([True] if dotted else [True, False])
    ]
    fewest = min(np.isnan(reading).sum() for reading in readings)
    return [reading for reading in readings if np.isnan(reading).sum() == fewest]


def _year_first(match: re.Match[str], day_first: bool) -> str:
    first, _, second, year, clock = match.groups("")
    day, month = (first, second) if day_first else (second, first)
    century = "" if len(year) == 4 else "19" if year >= "69" else "20"
    return f"{century}{year}-{month:0>2}-{day:0>2} {clock}".strip() if int(month) <= 12 else ""


def _parse(texts: list[str]) -> np.ndarray:
    cells = np.array(texts, object)
    times = np.full(len(cells), np.nan)
    todo = np.array(list(map(_DATE.fullmatch, texts)), bool)
    with warnings.catch_warnings(action="ignore"):  # pandas warns about each guess it makes.
        # Fastest first; each pass takes only the cells that the last could not read.
        for style in ("ISO8601", None, "mixed"):
            if todo.any() and (style := style or guess_datetime_format(cells[todo][0])):
                times[todo] = microseconds(pd.to_datetime(cells[todo], format=style, utc=True, errors="coerce"))
                todo &= np.isnan(times)
    return times


def microseconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Parsed dates as time since 1970."""
    index = pd.DatetimeIndex(times).as_unit("us")
    return np.where(index.isna(), np.nan, index.asi8)


def epoch_scale(values: np.ndarray) -> float | None:
    """Microseconds per unit, if `values` could be Unix times from 1990 to 2100 in s, ms, us or ns."""
    low, high = np.nanmin(values), np.nanmax(values)
    return next((s for s in (1e6, 1e3, 1.0, 1e-3) if 6.3e14 / s < low and high < 4.1e15 / s), None)
