"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Sequence

CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_TIME = {"time", "timestamp", "timestamps", "datetime", "date", "epoch", "unixtime", "elapsed"}
_TIME |= {"zeit", "zeitstempel", "datum", "uhrzeit", "fecha", "tiempo", "tijd", "时间", "日期"}
_UNITS = {"s", "sec", "secs", "seconds", "ms", "millis", "us", "ns", "min", "minutes", "h", "hours", "days"}
_QUALIFIERS = _UNITS | {"stamp", "utc", "gmt", "local", "unix", "gps", "in", "and", "of", "day"}
_COUNTER = {"index", "idx", "row", "step", "timestep", "sample", "frame", "tick", "seq", "sequence", "packet"}
_COUNTER |= {"record", "no", "nr", "num", "number", "rownames"}
_ID = {"id", "uid", "uuid", "serial", "code", "zip"}


def name_key(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def find_name(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that is `name`, exactly or else up to case and spacing."""
    if name in names:
        return name
    key = name_key(name)
    similar = [other for other in names if name_key(other) == key]
    return similar[0] if len(similar) == 1 else None


def _words(name: str) -> list[str]:
    """The words of `sampleTime (s)` are `sample` and `time`."""
    name = re.sub(r"(?<=\w)\s*[(\[].*", "", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def says_time(name: str) -> bool:
    """True of `Time (s)` and `timestamp_utc`, but not of `response_time`."""
    words = set(_words(name))
    return bool(words & _TIME) and words <= _TIME | _QUALIFIERS


def hints_time(name: str) -> bool:
    """True of `t`, `seconds` and `log_time`, whose values must settle it. `T` is often a temperature."""
    words = _words(name)
    if words[:1] in (["t"], ["ts"]) and set(words[1:]) <= _UNITS:
        return name[0] == "t" or name == "TS"
    return bool(set(words) & _TIME) or (len(name) > 1 and " ".join(words) in _UNITS | set(CALENDAR))


def says_counter(name: str) -> bool:
    """True of `row`, `sample_no` and the nameless first column that pandas writes."""
    words = set() if name == "NO" else set(_words(name))  # Nitric oxide, not a number.
    return name in ("#", "Unnamed: 0", "source_row") or (bool(words) and words <= _COUNTER)


def says_id(name: str) -> bool:
    """True of `id` and `sensorID`."""
    words = _words(name)
    return bool(words) and (words[-1] in _ID or words[0] == "id")
