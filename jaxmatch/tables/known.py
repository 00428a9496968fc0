"""Looks up the times that some rows of a shuffled table have kept among the times of the reference."""

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxmatch.tables.columns import Role, Side
from jaxmatch.tables.dates import DAY, to_utc
from jaxmatch.tables.numbers import is_missing
from jaxmatch.tables.overlap import NEAR
from jaxmatch.tables.table import describe_rows, each_distinct
from jaxmatch.tables.timeline import Timeline, find_timeline

_ABSENT, _SEVERAL = -1, -2  # How often the reference has a time, if not once.
_TRIED = 200  # Stamps that must fit for a column to be suggested.


def known_positions(reference: Side, line: Timeline | None, other: Side, names: list[str]) -> tuple[np.ndarray, str]:
    """Each row's position in the reference or -1, and a note. Raises if a time is taken twice, or cannot be found."""
    table, column = other.table, ",".join(names)
    if line is None:
        raise ValueError(f"--known needs times in {reference.table.source}; name their column with --time")
    stamped = _stamped(other, names)
    found = _look_up(reference, line, other.take(stamped), names) if len(stamped) else np.zeros(0, int)

    def refuse(rows: np.ndarray, problem: str) -> ValueError:
        cell = " ".join(str(table.cells[name].iloc[rows[0]]) for name in names)[:40]
        return ValueError(
            f"{table.source}, {describe_rows(table.rows[rows].tolist())}, column {column!r}: {cell!r} {problem}"
        )

    if np.any(found == _ABSENT):
        advice = "correct it or leave it blank, or see --zone and --date-order"
        raise refuse(stamped[found == _ABSENT], f"is not a time of {reference.table.source}; {advice}")
    if (taken := np.flatnonzero(pd.Series(found).duplicated() & (found >= 0))).size:
        raise refuse(stamped[found == found[taken[0]]], "is the time of more than one row; leave all but one blank")
    rows = np.full(len(table), -1)
    rows[stamped] = np.maximum(found, -1)
    note = f"{table.source}: {column!r} gives the times of {np.sum(rows >= 0)} of {len(rows)} rows"
    if (open_rows := table.rows[stamped[found == _SEVERAL]]).size:
        note += f", but not of {describe_rows(open_rows.tolist())}, as the reference has such a time more than once"
    return rows, note


def find_stamps(reference: Side, line: Timeline | None, other: Side, matched: Collection[str]) -> list[str]:
    """The partly blank column, or the columns of a split time, whose first cells are times of the reference."""
    if line is None:
        return []
    own = find_timeline(other.take(np.arange(min(len(other.table), 10 * _TRIED))))
    alone = ([name] for name, column in other.columns.items() if name not in matched and column.role is not Role.EMPTY)
    for names in [*([list(own.names)] if own and own.names[1:] else []), *alone]:
        stamped = _stamped(other, names)
        if 0 < len(stamped) < len(other.table):
            found = _look_up(reference, line, other.take(stamped[:_TRIED]), names)
            if np.mean(found >= 0) > 0.9 and len(np.unique(found)) > 0.9 * len(found):
                return names
    return []


def _stamped(side: Side, names: Sequence[str]) -> np.ndarray:
    """The rows that have something in each of these columns."""
    filled = np.ones(len(side.table), bool)
    for name in names:
        column, cells = side.columns[name], side.table.cells[name]
        filled &= ~np.isnan(column.values) | column.stray
        if column.stray.all():  # Dates and text are not read as numbers.
            filled &= ~each_distinct(is_missing, cells, bool)
    return np.flatnonzero(filled)


def _look_up(reference: Side, line: Timeline, stamps: Side, names: Sequence[str]) -> np.ndarray:
    """Each stamp's position, under the reading of the two tables' times that finds the most."""
    best = np.full(len(stamps.table), _ABSENT)
    for ours, theirs in _readings(reference, line, stamps, names):
        index, theirs = pd.Index(ours), _snapped(theirs, ours) if ours.dtype.kind == "f" else theirs
        first = np.flatnonzero(~index.duplicated() & index.notna())
        positions = np.where(index.duplicated(keep=False)[first], _SEVERAL, first)
        found = np.append(positions, _ABSENT)[index[first].get_indexer(pd.Index(theirs))]
        if np.sum(found != _ABSENT) > np.sum(best != _ABSENT):
            best = found
        if np.all(best != _ABSENT):
            break
    return best


def _snapped(stamps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each stamp moved to the nearest of the times, if that is well within a step."""
    times = np.unique(times[np.isfinite(times)])
    if len(times) < 2:
        return stamps
    nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, stamps)]
    return np.where(abs(nearest - stamps) <= NEAR * np.median(np.diff(times)), nearest, stamps)


def _readings(
    reference: Side, line: Timeline, stamps: Side, names: Sequence[str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The times of both tables in forms that can be compared: as typed, and then as read."""
    own = find_timeline(stamps, names)
    zoned = bool(own and own.zone and line.zone)
    if len(names) == len(line.names) and not (zoned and own and own.zone != line.zone):
        yield _typed(reference, line.names), _typed(stamps, names)
    # Columns that spell no known time are only ranked, and ranks cannot be compared.
    if own is None or any(each.role is Role.TIME and not each.exact for each in (line, own)):
        return
    dated = [each.role in (Role.DATE, Role.CLOCK) for each in (line, own)]
    for ours, theirs in itertools.product(line.readings, own.readings) if dated[0] == dated[1] else ():
        if dated[0] and line.role is not own.role:
            yield ours % DAY, theirs % DAY
        elif zoned:
            yield to_utc(ours, line.zone or ""), to_utc(theirs, own.zone or "")
        else:
            yield ours, theirs


def _typed(side: Side, names: Sequence[str]) -> np.ndarray:
    first, *rest = (side.table.cells[name].astype(str).str.strip() for name in names)
    return (first.str.cat(rest, sep=" ") if rest else first).to_numpy(object)
