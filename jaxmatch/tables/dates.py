"""Dates, times of day and zones, as people type them. Parsed values are microseconds, NaN where unreadable."""

import datetime
import functools
import re
import unicodedata
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmatch.tables.table import each_distinct, spread

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NO_YEAR = 1972  # Stands in where a date has none: it has a 29 February, and no logger ran in it.

_MONTH_NAMES = (
    "january januar janvier enero|february februar février febrero|march märz mrz mars marzo|april avril abril|"
    "may mai mayo|june juni juin junio|july juli juillet julio|august août agosto|september septembre septiembre|"
    "october oktober octobre octubre|november novembre noviembre|december dezember décembre diciembre"
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), start=1)
    for name in names.split()
    for length in (3, 4, None)
}
_OFFSETS = {
    0: "Z UT UTC GMT WET", 1: "CET MEZ BST WEST WAT", 2: "CEST MESZ EET SAST", 3: "EEST MSK EAT", 5.5: "IST",
    8: "SGT HKT AWST", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
    -3: "ADT BRT", -4: "EDT AST", -5: "EST CDT", -6: "CST MDT", -7: "MST PDT", -8: "PST AKDT", -9: "AKST", -10: "HST",
}  # fmt: skip
_ZONES = {name: hours for hours, names in _OFFSETS.items() for name in names.split()}
_YEAR, _MONTH = r"(?:1[6-9]|2[01])\d\d", rf"(?:{'|'.join(_MONTHS)})\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)(?:[a-z]*(?:day|tag|woch))?\.?,? "
_HALF = r"(?: ?(?P<half>[ap])(?:\.? ?m)?\b\.?)?"
_REGION = r"[A-Za-z]+/[\w/+-]+|[A-Z]{3}\d[A-Z]{3}"  # As Europe/Paris and EST5EDT are.
_ZONE_NAME = rf"(?:[a-z]{{1,5}} ?)?[-+−]\d\d?(?::?\d\d)?|{_REGION}|{'|'.join(_ZONES)}|(?-i:[A-Z]{{2,4}}T)|uhr|h|local"
_ZONE = rf" ?\(?(?P<zone>{_ZONE_NAME})?\)?(?: ?[(\[].*[)\]]| [a-z]{{2,3}}[tc])?"
_STAMP = re.compile(
    rf"'?(?:{_WEEKDAY})??(?P<date>{_YEAR}[-/._: 年] ?\d\d?[-/._: 月] ?\d\d?(?!\d)[日.]?"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d)(?!\d)\.?|{_YEAR}[01]\d[0-3]\d(?=[T _:-]\d)|{_YEAR}[-/]\d{{2,3}}(?!\d)"
    rf"|\d\d?[a-z.]{{0,2}}[- /]?{_MONTH}(?:[- /,]*(?:{_YEAR}|\d\d(?![:\d])))?|{_YEAR}[- /]{_MONTH}[- /]\d\d?"
    rf"|{_MONTH}[- /]*(?:{_YEAR}|\d\d?(?!\d)(?:st|nd|rd|th)?(?:[-, /]+(?:{_YEAR}|\d\d(?![:\d])))?)"
    r"|\d\d?[-/.]\d\d?\.?(?= +\d\d?:)|\d\d[0-3]\d{3}(?=[ T_]\d{4}(?:\d\d)?$| \d\d:))"
    r"(?:(?:[ T_,:;@-]*| at )"
    r"(?P<clock>\d\d?(?:[:.h_时時分-]\d\d?){1,2}[分秒]?(?:[.,:]\d+)?|\d{6}(?:\.\d+)?|\d{4}|\d\d?)"
    rf"{_HALF}{_ZONE}(?: (?P<year>{_YEAR}))?)?",
    re.I,
)
_CLOCK = re.compile(
    rf"'?(?:(?P<days>\d+) days?,? |{_WEEKDAY})?"
    rf"(?P<clock>\d+[:h]\d\d?(?::\d\d?)?(?:[.,:]\d+)?|\d\d?(?= ?[ap]m)){_HALF}{_ZONE}",
    re.I,
)
_SPELLED = {  # The year first is tried first, as `YY/MM/DD` holds `MM/DD` too.
    "ymd": "[yja]{1,4}_mm?_(?:dd?|tt|jj)",
    "ydm": "y{4}_dd?_mm?",
    "dmy": "(?:dd?|tt|jj)_mm?(?:_[yja]{1,4})?",
    "mdy": "mm?_dd?(?:_y{1,4})?",
}
_UNTIL = re.compile(r" +[^\W\d]{1,7} +| *(?:->|\.\.+|[-/~\u2010-\u2015→〜至]+) *")  # Between the ends of a period.
_FRAMED = re.compile(r"[^\W\d]{1,5} (.+)|[\[(](.+?)(?:[,;] ?| - )(.+)[\])\[]")  # As `from a to b` and `[a, b)` are.
_BARE_PERIOD = re.compile(
    rf"({_YEAR}\d{{4}})?([01]\d|2[0-3])(?:\.?([0-5][05]))? ?[-\u2013] ?(?:{_YEAR}\d{{4}})?(\d\d)(?:\.?([0-5][05]))?"
)


class Dates(NamedTuple):
    """A column of dates: each possible reading as time since 1970, the likeliest first; in UTC if `zoned`."""

    readings: list[np.ndarray]
    zoned: bool = False


def _stamp(text: str) -> re.Match[str] | None:
    text = text.strip()
    if len(text) > 80:
        return None
    if match := _STAMP.fullmatch(text):
        return match
    text = re.sub(r"^(\d+:[\d:]+(?: [AP]M)?),? (?!\d+\.\d+$)(.*)", r"\2 \1", text)  # The clock may come first.
    return _STAMP.fullmatch(
        re.sub(r"(?:(下午|午後|오후)|上午|午前|오전) ?(.*)", lambda m: m[2] + ("PM" if m[1] else "AM"), text)
    )


def _period(text: str) -> tuple[str, str] | None:
    """The two ends of `06:00 - 06:15`, or of a period between dates. The start gets what only the end states."""
    if len(text) > 100 or not re.search(r"\d\D+\d", text):
        return None
    text = unicodedata.normalize("NFKC", text).strip()
    framed = _FRAMED.fullmatch(text)
    return _bare_period(text) or _ends(text) or (framed and _ends(framed[1] or f"{framed[2]} - {framed[3]}"))


def _bare_period(text: str) -> tuple[str, str] | None:
    """`06-07`, `0600-0615` or `06.00-06.15`, perhaps with a compact date. Only their length shows them to be times."""
    if not (match := _BARE_PERIOD.fullmatch(text)):
        return None
    day, hour, minute, end_hour, end_minute = match.groups("")
    length = (60 * (int(end_hour) - int(hour)) + int(end_minute or 0) - int(minute or 0)) % 1440
    if len(minute) != len(end_minute) or length not in ((5, 10, 15, 20, 30, 60) if minute else (60,)):
        return None
    return f"{day} {hour}:{minute:0>2}".strip(), f"{end_hour}:{end_minute:0>2}"


def _ends(text: str) -> tuple[str, str] | None:
    # The two ends are mostly written alike, so the middle is tried first.
    for gap in sorted(_UNTIL.finditer(text), key=lambda gap: abs(gap.start() + gap.end() - len(text))):
        start, end = text[: gap.start()], text[gap.end() :]
        first = _CLOCK.fullmatch(start) or _STAMP.fullmatch(start)
        last = first and ((first["clock"] and _CLOCK.fullmatch(end)) or (first.re is _STAMP and _STAMP.fullmatch(end)))
        # Without a clock, the ends must be written alike: 2024-03-27-10-00-00 is one time.
        if first and last and (first["clock"] or (_alike(start, end) and not (gap[0] == "-" and _stamp(text)))):
            if first["clock"] and last["half"] and not first["half"]:
                crosses = _since_midnight(first["clock"], "a") > _since_midnight(last["clock"], "a")
                start += " PM" if (last["half"] in "pP") != crosses else " AM"
            return f"{start} {last['zone']}" if first["clock"] and last["zone"] and not first["zone"] else start, end
    return None


def _alike(one: str, other: str) -> bool:
    return re.sub(r"\d\d?|[^\W\d]+", "0", one) == re.sub(r"\d\d?|[^\W\d]+", "0", other)


def _texts(cells: pd.Series) -> np.ndarray:
    """The cells as text; in a column of periods, their starts."""
    texts = np.array([str(cell).strip() for cell in cells.to_numpy(object)], object)
    sample = [text for text in (*texts[:20], *spread(texts, 20)) if text]
    periods = [period for text in sample if (period := _period(text))]
    if 2 * len(periods) <= len(sample):
        return texts
    # The end of `06:00-06:15` moves with its start, which an offset from UTC does not.
    starts, ends = ({re.sub(r".*[ T]", "", end) for end in each} for each in zip(*periods, strict=True))
    offsets = all(re.search(r"-(0\d|1[0-2]):[03]0(?![:\d]| ?[apAP])", text) for text in sample)
    if offsets and (len(ends) < 3 or 2 * len(ends) < len(starts)):
        return texts
    return each_distinct(lambda text: (_period(text) or (text,))[0], texts, object)


def is_date(cell: object) -> bool:
    """Whether a cell looks like a date, with or without a time of day, or like a period that starts with one."""
    if isinstance(cell, str):
        return bool(_stamp(cell) or ((period := _period(cell)) and _stamp(period[0])))
    return isinstance(cell, datetime.date)


def is_clock(cell: object) -> bool:
    """Whether a cell looks like a time of day or a duration, or like a period that starts with one."""
    if isinstance(cell, str):
        return bool(_CLOCK.fullmatch(cell.strip()) or ((period := _period(cell)) and _CLOCK.fullmatch(period[0])))
    return isinstance(cell, datetime.time | datetime.timedelta)


def read_clock(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The time since midnight, and the zone that each cell names or ''."""

    def read(cell: str) -> tuple[float, str]:
        text = re.sub(r"^(\d\d?)[.-](\d\d)[.-](\d\d)", r"\1:\2:\3", cell)
        if not (match := _CLOCK.fullmatch(text)):
            return np.nan, ""
        clock = match["clock"]
        stopwatch = re.fullmatch(r"\d+:\d\d[.,]\d+", clock)  # 12:34.5 is minutes and seconds.
        since = _since_midnight(f"0:{clock}" if stopwatch else clock, match["half"])
        return int(match["days"] or 0) * DAY + since, match["zone"] or ""

    times, zones = zip(*each_distinct(read, _texts(cells), object), strict=True)
    return np.array(times), np.array(zones, object)


@functools.lru_cache(100_000)
def _since_midnight(clock: str | None, half: str | None) -> float:
    fields = re.findall(r"\d+", re.sub(r"^(\d\d)(\d\d)(\d\d)?(?=$|\.)", r"\1:\2:\3", clock or ""))
    hours, minutes, seconds, fraction = (*fields, "0", "0", "0", "0")[:4]
    if int(minutes) > 59 or int(seconds) > 60:
        return np.nan
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return hour * HOUR + round((60 * int(minutes) + float(f"{seconds}.{fraction}")) * SECOND)


def read_dates(cells: pd.Series, order: str | None = None) -> Dates:
    """Reads dates in the given `order`, such as "dmy", or else in each order that fits as many cells as any.

    Of those, one that the column's name spells out, as in `Date (MM/DD/YYYY)`, is the only one.
    """
    if cells.dtype.kind == "M":
        return Dates([microseconds(cells)], pd.DatetimeIndex(cells).tz is not None)
    spelled = {o: rf"(?<![a-z]){letters.replace('_', '[-/._% ]{0,2}')}(?![a-z])" for o, letters in _SPELLED.items()}
    name = re.sub("day|month|year", lambda word: word[0][0], str(cells.name).lower())
    named = [o for o, pattern in spelled.items() if re.search(pattern, name)]
    texts, order = _texts(cells), order or ("ydm" if "ydm" in named else None)
    if order != "ydm" and re.match(r"\d{4}-\d\d-\d\d", texts[0]) and (first := _stamp(texts[0])):  # This is quicker.
        times = microseconds(pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce"))
        if not any(texts[np.isnan(times)]):
            return Dates([times], bool(first["zone"]))

    def split(text: str) -> tuple[str, float, str]:
        if not (match := _stamp(text)):
            return "", np.nan, ""
        date, clock, half, zone, year = match.group("date", "clock", "half", "zone", "year")
        return f"{date} {year}" if year else date, _since_midnight(clock, half), zone or ""

    dates, clocks, zones = (np.array(part, object) for part in zip(*map(split, texts), strict=True))
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    days = {o: each_distinct(functools.partial(_day, order=o), dates) + clocks.astype(float) for o in orders}
    likely = _likeliest(days, named, dotted=any("." in date for date in dates[:5]))
    return Dates([to_utc(times, zones) for times in likely], any(map(is_zone, set(zones))))


def _day(date: str, order: str) -> float:
    fields = re.findall(r"\d+", re.sub(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", date))
    month = next((_MONTHS[word] for word in re.findall(r"[^\W\d]+", date.lower()) if word in _MONTHS), None)
    year_first = bool(fields) and len(fields[0]) == 4
    if year_first:
        order = "yd" if month or len(fields[-1]) == 3 else order if order == "ydm" else "ymd"
    elif month:
        order = "dy"
    elif order == "ymd" and (len(fields) < 3 or len(fields[-1]) == 4):
        return np.nan
    parts = {"y": NO_YEAR, "m": month or 1, "d": 1} | dict(zip(order, map(int, fields), strict=False))
    year = parts["y"] + (0 if parts["y"] > 99 else 1900 if parts["y"] >= 69 else 2000)
    day, later = (1, parts["d"] - 1) if order == "yd" and not month else (parts["d"], 0)
    try:
        return ((datetime.date(year, parts["m"], day) - datetime.date(1970, 1, 1)).days + later) * DAY
    except ValueError:
        return np.nan


def _likeliest(readings: dict[str, np.ndarray], named: list[str], dotted: bool) -> list[np.ndarray]:
    """Drops readings that fit fewer cells than another, or jump about where another runs one way."""
    fewest = min(np.isnan(times).sum() for times in readings.values())
    steps = {order: np.diff(t[~np.isnan(t)]) for order, t in readings.items() if np.isnan(t).sum() == fewest}
    steps = {order: steps[order] for order in named[:1] if order in steps} or steps
    if dotted and "dmy" in steps:  # 01.02.2024 is day first by custom.
        steps.pop("mdy", None)
    steps = {order: s for order, s in steps.items() if np.all(s >= 0) or np.all(s <= 0)} or steps
    travel = {order: np.abs(s).sum() for order, s in steps.items()}
    if len(travel) > 1 and travel.get("ymd", -1) >= min(far for order, far in travel.items() if order != "ymd"):
        del travel["ymd"]  # A short year seldom comes first, so that needs evidence.
    likely = [readings[order] for order in sorted(travel, key=travel.__getitem__)]
    return likely[:1] + [times for times in likely[1:] if not np.array_equal(times, likely[0], equal_nan=True)]


@functools.lru_cache(1000)
def _zone(name: str) -> datetime.tzinfo | None:
    if match := re.fullmatch(r"(?:[a-z]{1,5} ?)?([-+−])(\d\d?):?(\d\d)?", name, re.I):
        hours = (int(match[2]) + int(match[3] or 0) / 60) * (1 if match[1] == "+" else -1)
    elif name.upper() in _ZONES:
        hours = _ZONES[name.upper()]
    else:
        return zoneinfo.ZoneInfo(name) if name in _regions() else None
    return datetime.timezone(datetime.timedelta(hours=hours)) if abs(hours) <= 14 else None


_regions = functools.cache(zoneinfo.available_timezones)


def is_zone(cell: object) -> bool:
    """True of `EST`, `GMT-05:00`, `+0100` and `Europe/Paris`."""
    return isinstance(cell, str) and _zone(cell.strip()) is not None


def zone_in(name: str) -> str | None:
    """The zone that a column's name states, as in `Date Time, GMT-05:00` or `time_utc`."""
    found = re.findall(r"(?:UTC|GMT|utc|gmt|(?<=[ (]))\s?[-+−]\d[\d:]*|[A-Za-z]{3,}", name)
    found = [*re.findall(_REGION, name), *(word for word in found if word.upper() in _ZONES or not word.isalpha())]
    return next((zone.strip() for zone in found if is_zone(zone)), None)


def to_utc(times: np.ndarray, zones: np.ndarray | str) -> np.ndarray:
    """Clock readings as UTC. Those in no known zone stay as they are."""
    times, zones = times.copy(), np.broadcast_to(np.asarray(zones, object), times.shape)
    for name in filter(is_zone, set(zones)):
        local = pd.DatetimeIndex(times[rows := zones == name].astype("M8[us]"))
        summer = ~local.duplicated()  # The hour that comes twice in autumn is summer time first.
        times[rows] = microseconds(local.tz_localize(_zone(name.strip()), ambiguous=summer, nonexistent="NaT"))
    return times


def microseconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Parsed dates as time since 1970."""
    index = pd.DatetimeIndex(times).as_unit("us")
    return np.where(index.isna(), np.nan, index.asi8)


def from_calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days as time since 1970. A day past the month's end runs on, so January's 88th is the year's."""
    year = year + np.select([year > 99, year >= 69], [0, 1900], 2000)
    return microseconds(((year - 1970) * 12 + month - 1).astype("M8[M]").astype("M8[s]")) + np.round((day - 1) * DAY)


def from_digits(values: np.ndarray, digits: int) -> np.ndarray | None:
    """Numbers such as 1830 or 183000 as time since midnight, if all of them can be."""
    values = values * 10.0 ** (6 - digits)
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if np.any((values < 0) | (hours > 24) | (minutes > 59) | (seconds >= 60)):
        return None
    return np.round((3600 * hours + 60 * minutes + seconds) * SECOND)


def from_compact(values: np.ndarray) -> np.ndarray | None:
    """Numbers such as 20240328 or 202403281830 as time since 1970, if all of them can be."""
    low, high = np.nanmin(values), np.nanmax(values)
    for digits in (0, 2, 4, 6):
        if low / 10**digits > 19e6 and high / 10**digits < 21e6:
            date, time = np.divmod(values, 10**digits)
            month, day, clock = date // 100 % 100, date % 100, from_digits(time, digits)
            if clock is not None and not np.any((month < 1) | (month > 12) | (day < 1) | (day > 31)):
                return from_calendar(date // 10_000, month, day) + clock
    return None


def epoch_scale(values: np.ndarray) -> float | None:
    """Microseconds per unit, if `values` could be Unix times from 1990 to 2100 in s, ms, us or ns."""
    low, high = np.nanmin(values), np.nanmax(values)
    return next((s for s in (1e6, 1e3, 1.0, 1e-3) if 6.3e14 / s < low and high < 4.1e15 / s), None)
