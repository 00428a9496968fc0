"""The kind of one cell, before anything is known of its column."""

from jaxmatch.tables.dates import is_clock, is_date
from jaxmatch.tables.numbers import is_missing, is_number, is_quantity


def kind_of(cell: object) -> str:
    """The letter t for a time, n for a number, w for a word, and a point for nothing."""
    if is_missing(cell):
        return "."
    if isinstance(cell, str) and is_number(cell):
        return "n"
    return "t" if is_date(cell) or is_clock(cell) else "w" if isinstance(cell, str) and not is_quantity(cell) else "n"


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, date or time, as opposed to a word or nothing."""
    return kind_of(cell) in "tn"
