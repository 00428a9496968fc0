"""Numbers and missing values, as people type them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"})
MISSING = DASHES | {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "?"}

_THOUSANDS = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:([{other} '])\d{{2,3}})*?[{other} ']\d{{3}}(?:[{mark}]\d*)?")
    for mark, other in _THOUSANDS.items()
}
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")


def parse_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells with the given decimal mark, or None.

    >>> parse_number("1.012,5", ","), parse_number("(0.5)", "."), parse_number("1,5", ".")
    (1012.5, -0.5, None)
    """
    if (value := _plain(text, decimal)) is not None:
        return value
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip().removesuffix("%")
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(_THOUSANDS[decimal], "").replace(" ", "").replace("'", "")
    return _plain(text, decimal)


def _plain(text: str, decimal: str) -> float | None:
    if _THOUSANDS[decimal] in text or "_" in text:  # Python reads 1_2 as 12.
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or holds a usual marker for that."""
    return cell.strip().casefold() in MISSING if isinstance(cell, str) else pd.isna(cell) is True


def decimal_evidence(cells: Iterable[object]) -> tuple[int, int | None]:
    """Votes for a decimal point (positive) or comma (negative), and the first cell that could be either."""
    votes, doubtful = 0, None
    marked = ((i, c) for i, c in enumerate(cells) if isinstance(c, str) and ("." in c or "," in c))
    for row, text in itertools.islice(marked, 200):
        point, comma = parse_number(text, ".") is not None, parse_number(text, ",") is not None
        votes += point - comma
        if point and comma and doubtful is None:
            doubtful = row
        if abs(votes) >= 10:
            break
    return votes, doubtful


def read_numbers(cells: pd.Series, decimal: str, missing: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
    """A column as float64, and a mask of the cells that are neither a number nor missing."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan), np.zeros(len(cells), bool)
    items = cells.to_numpy(object)
    try:
        if decimal == "." and "_" not in "".join(items):
            return items.astype(float), np.zeros(len(cells), bool)
    except (TypeError, ValueError):
        pass  # Some cell is not a plain number, so look at each.
    parsed = np.array([_read_cell(cell, decimal, missing) for cell in items], object)
    return parsed.astype(float), np.array([value is None for value in parsed], bool)


def _read_cell(cell: object, decimal: str, missing: Collection[str]) -> float | None:
    if isinstance(cell, str):
        value = parse_number(cell, decimal)
        return math.nan if value is None and (is_missing(cell) or cell.strip().casefold() in missing) else value
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell)
    return math.nan if is_missing(cell) else None
