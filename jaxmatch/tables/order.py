"""Decides whether to keep, reverse or sort a log's rows. Its own order is evidence, so sorting comes last."""

import itertools

import numpy as np

from jaxmatch.tables.columns import ENOUGH, Role, Side
from jaxmatch.tables.dates import DAY, HOUR
from jaxmatch.tables.numbers import is_missing, is_regular
from jaxmatch.tables.table import Guess, Table, describe_rows
from jaxmatch.tables.timeline import Timeline

_KEEP = "sort the file, or keep its order with --keep-order"
_DIALS = (60, 3600, 2**8, 2**16)  # Seconds and counters wrap around at these.


def time_order(side: Side, line: Timeline | None, wanted: bool) -> tuple[np.ndarray, Side, Timeline | None]:
    """The rows in time order if that is `wanted`; and the table, with a record of why, and its times in that order."""
    rows, verdict, evidence, noted = np.arange(len(side.table)), "as in the file", "there is no time column", False
    if not wanted:
        return rows, side, line
    if side.table.overrides.keep_order:
        evidence = "--keep-order"
    elif line is not None:
        rows, verdict, evidence, noted = _decide(side.table, line)
    said = {"as in the file": "the rows are taken to be in order", "reversed": "the rows are now reversed"}
    note = f"{evidence}, so {said[verdict]}" if verdict in said else evidence
    side = Side(side.table.noting(note if noted else None, Guess("order", verdict, evidence)), side.columns)
    return (rows, side, line) if verdict == "as in the file" else (rows, side.take(rows), line and line.take(rows))


def _decide(table: Table, line: Timeline) -> tuple[np.ndarray, str, str, bool]:
    name, rows, unknown = line.names[0], np.arange(len(table)), np.isnan(line.readings[0])
    if 2 * unknown.sum() > len(table):
        return rows, "as in the file", f"cannot read {name!r} as times", True
    times, *others = (reading[~unknown] for reading in line.readings)
    ambiguous = int(np.argmax(~unknown & (line.readings[0] != line.readings[-1])))
    which = "could be day or month first, and the order depends on it; give --date-order, or --keep-order"
    steps = np.diff(times)
    forward, back = np.sum(steps > 0), np.sum(steps < 0)
    if len(times) > 2 and any(np.all(np.diff(other) * steps < 0) for other in others):
        raise table.cell_error(ambiguous, name, which)

    sign = 1 if forward >= back else -1
    if not unknown.any() and line.role is not Role.DATE and (span := _joined_span(times[::sign], line.role)):
        if span in _DIALS:
            raise ValueError(
                f"{table.source}: {name!r} either wraps around or has its parts in the wrong order; {_KEEP}"
            )
        order = rows[::sign][np.argsort(times[::sign], kind="stable")]
        return order, "sorted", f"the parts of {name!r} join exactly in another order, and are now sorted", True

    for sign in (1, -1) if forward >= back else (-1, 1):
        if (cause := _why_it_goes_back(times[::sign], line.role)) is not None:
            if sign < 0:
                return rows[::-1], "reversed", f"{name!r} runs newest first{cause and f' and {cause}'}", True
            unread = [row for row in rows[unknown] if not is_missing(table.cells[name].iloc[row])]
            cause = cause or (f"cannot be read in {describe_rows(table.rows[unread].tolist())}" if unread else "")
            return rows, "as in the file", f"{name!r} {cause or 'never goes back'}", bool(cause)

    if _is_cyclic(times, line.role):
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        both_ways = 4 * turns < len(steps) < 4 * min(forward, back)
        if both_ways or (is_regular(np.diff(np.sort(times))) and not is_regular(steps % DAY)):
            raise ValueError(f"{table.source}: the times in {name!r} run both ways, and may wrap around; {_KEEP}")
        if back > 1.5 * forward + 1:
            return rows[::-1], "reversed", f"{name!r} runs newest first and wraps around", True
        return rows, "as in the file", f"{name!r} repeats or wraps around", True
    if unknown.any():
        problem = f"is no time, and the rows are out of order; correct it, {_KEEP}"
        raise table.cell_error(int(unknown.argmax()), name, problem)
    sign = -1 if back > 3 * forward else 1  # Ties keep the direction of the file.
    order = rows[::sign][np.argsort(times[::sign], kind="stable")]
    if any(np.any(np.diff(other[order]) < 0) for other in others):
        raise table.cell_error(ambiguous, name, which)
    return order, "sorted", f"the rows were out of order, and are now sorted by {name!r}", True


def _joined_span(times: np.ndarray, role: Role) -> int | None:
    """The length of elapsed times whose runs fit end to end in another order, as those of a restart do not."""
    steps = np.diff(times)
    runs = np.split(times, np.flatnonzero(steps < 0)[: len(times) // 4 + 1] + 1)
    if role is Role.CALENDAR or not 1 < len(runs) <= len(times) / 4 or not np.any(steps > 0):
        return None
    joins = np.array([later[0] - run[-1] for run, later in itertools.pairwise(sorted(runs, key=lambda run: run[0]))])
    usual, long = np.quantile(steps[steps > 0], [0.5, 0.9])
    if joins.min() < 0 or joins.max() > max(1.5 * usual, long):
        return None
    span = np.ptp(times) + usual * (joins.min() > 0)
    # A whole day that starts at noon joins up too, and so does a turn in degrees.
    days = [DAY / 2, DAY] if role is Role.CLOCK else [24, 360, 1440, 86_400, 86_400_000] if role is Role.TIME else []
    if any(abs(span - day) < usual for day in days):
        return None
    return max(1, round(span / (HOUR if role is Role.CLOCK else 1)))


def _why_it_goes_back(times: np.ndarray, role: Role) -> str | None:
    """What a clock did to give these times to rows that are in order: '' if nothing, None if no clock would."""
    steps = np.diff(times)
    at = np.flatnonzero(steps < 0)
    if not len(at) or not np.any(steps > 0):
        return None if len(at) else ""
    usual, drop, landing = np.median(steps[steps > 0]), -steps[at], times[at + 1]
    before, after = np.append(0, steps)[at], np.append(steps, 0)[at + 1]
    # Around a misplaced row the times leap and return. Around a clock that was set, they go on as before.
    goes_on = (np.minimum(before, after) >= 0) & (np.maximum(before, after) <= 1.5 * usual)
    goes_on |= (np.minimum(before, after) > 0) & (np.maximum(before, after) <= drop)
    # A misplaced block fills a hole. The times after a clock was set back fall among those before.
    rank = np.argsort(np.argsort(times, kind="stable"))
    apart = np.concatenate([[False], np.diff(rank) > 1, [False]])
    overlaps = apart[at] | apart[at + 2] | (np.sort(times)[rank[at + 1] - 1] == landing)

    def wraps(period: float, slack: float) -> np.ndarray:
        return (period - drop > 0) & (period - drop <= max(1.5 * usual, slack)) & (usual < period)

    causes = {}
    if role in (Role.DATE, Role.CLOCK):
        hours = times % DAY // HOUR
        causes["is on a 12-hour clock"] = wraps(12 * HOUR, 4 * HOUR) & (hours.min() >= 1) & (hours.max() == 12)
        causes["wraps at midnight"] = wraps(DAY, 12 * HOUR * (role is Role.CLOCK)) & (landing % DAY < 6 * HOUR)
        night = (landing + HOUR) % DAY < 5 * HOUR
        causes["goes back an hour, as clocks do in autumn"] = wraps(HOUR, HOUR / 2) & goes_on & overlaps & night
    seldom = max(4 * len(at), ENOUGH) <= np.count_nonzero(steps)
    if role is Role.DATE:
        gap = np.diff(np.sort(times)).max()
        new_year = landing - landing.astype("M8[us]").astype("M8[Y]").astype("M8[us]").astype(float) < DAY + usual
        far = (drop >= gap) & (gap > 30 * usual) & (gap > np.where(new_year, DAY, 365 * DAY))
        # Among uneven times, any misplaced row might pass for a clock set back a little.
        restarts = far | (goes_on & overlaps & (is_regular(steps) | (drop > 3 * usual)))
    else:
        restarts = goes_on & (overlaps | (landing <= times[np.append(0, at[:-1] + 1)] + usual))
    sure = np.any([np.zeros(len(at), bool), *causes.values()], axis=0)
    if not (sure.all() or (seldom and (sure.any() or np.mean(restarts) >= 0.5))):
        return None
    return next((cause for cause, where in causes.items() if where.any()), "restarts, wraps or is set back")


def _is_cyclic(times: np.ndarray, role: Role) -> bool:
    """Whether sorting could interleave different days or runs."""
    if role is Role.DATE:
        return False
    distinct = len(np.unique(times))
    if role is Role.CALENDAR:  # An hour without its day, or a day without its month.
        return distinct < len(times) or np.count_nonzero(np.diff(times) < 0) == 1
    return 2 * distinct <= len(times) or (role is Role.CLOCK and np.ptp(times) > DAY / 2)
