"""Decides whether the mark in a number such as `1,234` is a decimal mark or a thousands separator."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from jaxmatch.tables.numbers import OTHER_MARK, parse_number, split_unit
from jaxmatch.tables.table import Table


class Evidence(NamedTuple):
    """What a column's own cells say of its decimal mark.

    Attributes:
        decimal: The mark that they show, if they show one.
        tie: If they do not, the first row that can be read both ways.
        mark: The mark in that row.
        coded: Whether they are padded with zeros, as the code and flag `07,1` are.
    """

    decimal: str | None = None
    tie: int | None = None
    mark: str = ""
    coded: bool = False


def own_evidence(cells: Any) -> Evidence:
    """Weighs the first cells of a column that hold a point or a comma."""
    votes, tie, coded = 0, Evidence(), False
    with suppress(TypeError):  # A long column without marks is searched faster as one text.
        if not any("." in text or "," in text for text in map("".join, (cells[:100], cells))):
            return tie
    marked = ((i, split_unit(c)[0]) for i, c in enumerate(cells) if isinstance(c, str) and ("." in c or "," in c))
    for row, text in itertools.islice(marked, 200):
        point, comma = parse_number(text, ".") is not None, parse_number(text, ",") is not None
        votes += point - comma
        coded = coded or bool(re.match(r"[-+]?0\d", text))
        if point and comma and tie.tie is None:
            tie = Evidence(None, row, "." if "." in text else ",")
        if abs(votes) >= 10:
            break
    return Evidence("." if votes > 0 else ",", coded=coded) if votes else tie


def break_tie(mark: str, measurements: Sequence[Evidence], table: Table) -> tuple[str, str] | None:
    """The decimal mark of a column whose `mark` could be either, and the reason; None if nothing tells."""
    shown = [each.decimal for each in measurements if not each.coded]
    lead, tied = shown.count(OTHER_MARK[mark]) - shown.count(mark), sum(each.mark == mark for each in measurements)
    custom = "," if table.delimiter == ";" else "."
    # Against the custom of its separator, a file must show the other mark in most of its measurements.
    if lead > (tied if mark == custom else 0):
        return OTHER_MARK[mark], "as the file's other measurements suggest"
    if lead < 0:
        return mark, "as the file's other measurements suggest"
    # The custom is trusted for a decimal mark, but for thousands only where a comma had to be quoted.
    return (custom, "as is usual with this separator") if mark == custom or table.delimiter == "," else None
