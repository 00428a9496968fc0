"""Turns two tables into arrays whose columns correspond."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxmatch.tables.align import SAME_NAME, Link, align, measurements_of, reconcile, shared_names
from jaxmatch.tables.columns import ENOUGH, Role, Side, read_columns
from jaxmatch.tables.long import widened
from jaxmatch.tables.names import without_unit
from jaxmatch.tables.numbers import is_whole
from jaxmatch.tables.order import time_order
from jaxmatch.tables.overlap import Overlap, same_times
from jaxmatch.tables.table import Table, describe_rows, listed
from jaxmatch.tables.timeline import Timeline, find_timeline


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """Two series, ready to match.

    Attributes:
        x: The reference's measurements, float64 of shape (T, d), NaN where missing.
        y: The other file's, of shape (N, d).
        columns: The names of the columns of `x`.
        other_columns: The names of the columns of `y`.
        time_columns: The reference's time column, or the several that make up its time.
        times: The time of each row of `x`, as datetime64 or floats; None unless read beyond doubt and rising.
        notes: One line for each thing that was skipped, sorted or assumed.
        true_order: For each row of `x`, the row of `y` with the same time or -1, where that is known.
        unaligned: Why there is no `true_order`, if both files have times and it was asked for.
        source_rows: For each row of `y`, its position among the file's data rows, from 1.
        sides: The two tables as typed, row for row with `x` and `y`, and the role of each column.
        timelines: Their times.
        links: The evidence for each pair of columns.
    """

    x: np.ndarray
    y: np.ndarray
    columns: list[str]
    other_columns: list[str]
    time_columns: tuple[str, ...]
    times: np.ndarray | None
    notes: list[str]
    true_order: np.ndarray | None
    unaligned: str | None = dataclasses.field(repr=False)
    source_rows: np.ndarray = dataclasses.field(repr=False)
    sides: tuple[Side, Side] = dataclasses.field(repr=False)
    timelines: tuple[Timeline | None, Timeline | None] = dataclasses.field(repr=False)
    links: list[Link] = dataclasses.field(repr=False)

    @property
    def time_column(self) -> str | None:
        """The name of the reference's time column, if it has one."""
        return self.time_columns[0] if self.time_columns else None


def pair_tables(
    tables: Sequence[Table],
    *,
    time: str | Sequence[str] | None,
    columns: Sequence[str] | None,
    pairs: Mapping[str, str] | None,
    missing: Sequence[str],
    other_in_order: bool,
    reference_in_order: bool,
    match_names: bool,
) -> Pair:
    """Pairs the measurements of a reference and another table. `load_pair` describes the options."""
    left = _without_spacing(tables[0], missing, expected=None)
    right = left if tables[1] is tables[0] else _without_spacing(tables[1], missing, expected=len(left.table))
    if not any(left.find(name) and len(left.having(Role.MEASUREMENT)) == 1 for name in columns or ()):
        wide = widened(left, right)
        left, right = (read_columns(t, missing) if t else side for t, side in zip(wide, (left, right), strict=True))
    if right is not left and not other_in_order:
        right = _without_arrivals(right)
    x_time, y_time = _chosen_times(left, right, [time] if isinstance(time, str) else list(time or ()))
    for name in {left.find(name) for name in columns or ()} & set(x_time or ()):
        raise ValueError(f"{name!r} cannot be both the time and a measurement; change --time or --columns")
    left, right, x_line, y_line = with_times(left, right, x_time, y_time, [*(columns or ()), *(pairs or ())])

    if match_names:
        links = align(left, right, columns or (), pairs or {})
        x_names, y_names = [link.name for link in links], [link.partner for link in links]
    else:
        links, shared = [], shared_names(left, right)
        x_names = list(dict.fromkeys(map(left.require, columns or ()))) or measurements_of(left)
        partners = {shared.get(name) for name in x_names} if columns else {None}
        y_names = measurements_of(right) if None in partners else [name for name in right.columns if name in partners]
    left, right = (
        left.with_role(x_names, Role.MEASUREMENT, "chosen"),
        right.with_role(y_names, Role.MEASUREMENT, "chosen"),
    )
    x, y = left.matrix(x_names), right.matrix(y_names)
    x_rows, left, x_line = _ordered(left, x_line, reference_in_order)
    y_rows, right, y_line = _ordered(right, y_line, other_in_order)
    x, y = x[x_rows], y[y_rows]

    overlap = same_times((x_line, y_line), x, y) if other_in_order else Overlap()
    notes = [*left.table.notes, *right.table.notes, *_pairing_notes(left, right, links), *filter(None, [overlap.note])]
    notes += _column_notes(left, x_names, x_line, bool(columns))
    notes += _column_notes(right, y_names, y_line if other_in_order else None, bool(columns))
    times = x_line.certain() if x_line and reference_in_order else None
    return Pair(
        x=x,
        y=y,
        columns=x_names,
        other_columns=y_names,
        time_columns=x_line.names if x_line else (),
        times=times if times is not None and np.all(times[1:] > times[:-1]) else None,
        notes=list(dict.fromkeys(notes)),
        true_order=overlap.rows,
        unaligned=overlap.problem,
        source_rows=y_rows + 1,
        sides=(left, right),
        timelines=(x_line, y_line),
        links=links,
    )


def with_times(
    left: Side,
    right: Side,
    x_time: Sequence[str] | None = (),
    y_time: Sequence[str] | None = (),
    kept: Sequence[str] = (),
) -> tuple[Side, Side, Timeline | None, Timeline | None]:
    """Settles the roles of both tables, and finds their timelines. The columns `kept` are no part of those."""

    def timed(side: Side, chosen: Sequence[str] | None) -> tuple[Side, Timeline | None]:
        free = side.columns.keys() - set(map(side.find, kept))
        rest = Side(side.table, {name: column for name, column in side.columns.items() if name in free})
        line = None if chosen is None else find_timeline(side if chosen else rest, chosen)
        parts = [name for name in side.having(Role.MEASUREMENT) if line and name in line.names + line.spare]
        role, reason = (Role.TIME, "--time") if chosen else (Role.CALENDAR, "with others, it spells the time")
        return side.with_role(parts, role, reason), line

    left, right = reconcile(left, right)
    (left, x_line), (right, y_line) = timed(left, x_time), timed(right, y_time)
    return *reconcile(left, right), x_line, y_line


def _chosen_times(left: Side, right: Side, time: list[str]) -> tuple[list[str] | None, list[str] | None]:
    """The columns that --time names in each table: none to have them recognised, and None for no time at all."""
    if time == ["none"] and not left.find("none"):
        return None, None
    time = [part for text in time for part in ([text] if left.find(text) or right.find(text) else text.split(","))]
    # The option may name a column that only the other file has, to keep it from being matched on.
    x_time = [found for name in time if (found := left.find(name) if right.find(name) else left.require(name))]
    partners = shared_names(left, right)
    if not left.table.has_header and len(left.columns) == len(right.columns):
        partners = dict(zip(left.columns, right.columns, strict=True))
    y_time = [partners[name] for name in x_time if name in partners]
    return x_time, y_time + [right.require(name) for name in time if not left.find(name)]


def _without_spacing(table: Table, missing: Sequence[str], expected: int | None) -> Side:
    """Drops the blank rows that are spacing, and keeps those that may be readings with nothing in them."""
    side = read_columns(table, missing)
    if not table.blank.any():
        return side
    filled = ~table.blank
    labelled = any(column.role not in (Role.MEASUREMENT, Role.EMPTY) for column in side.columns.values())
    if labelled or filled.sum() == expected:
        keep = filled  # A reading would at least have had its time or label.
    elif len(table) == expected:
        return side
    else:
        keep = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
    if keep.all() or not keep.any():
        return side
    note = f"skipped blank {describe_rows(table.rows[~keep].tolist())}"
    return read_columns(table.take(np.flatnonzero(keep)).noting(note), missing)


def _without_arrivals(side: Side) -> Side:
    """Whole numbers that only ever rise down a shuffled file were given to its rows as they came."""
    measured = {name: side.columns[name].values for name in side.having(Role.MEASUREMENT)}
    rising = [name for name, values in measured.items() if np.all(np.diff(values) > 0) and is_whole(values)]
    sure = len(side.table) > ENOUGH and len(rising) < len(measured)
    return side.with_role(rising if sure else (), Role.COUNTER, "it only ever rises, although the rows are shuffled")


def _ordered(side: Side, line: Timeline | None, wanted: bool) -> tuple[np.ndarray, Side, Timeline | None]:
    if not wanted:
        return np.arange(len(side.table)), side, line
    rows, table = time_order(side.table, line)
    columns = {n: dataclasses.replace(c, values=c.values[rows], stray=c.stray[rows]) for n, c in side.columns.items()}
    return rows, Side(table, columns), line and line.take(rows)


def _pairing_notes(left: Side, right: Side, links: list[Link]) -> list[str]:
    guessed: dict[str, list[str]] = {}
    notes = []
    for name, partner, reason in links:
        if reason not in (SAME_NAME, "--pair") and (name != partner or reason != "position"):
            guessed.setdefault(reason, []).append(f"{name} = {partner}")
        units = [side.columns[n].unit or without_unit(n)[1] for side, n in ((left, name), (right, partner))]
        if all(units) and len({re.sub(r"deg|[\W_º]", "", unit.lower()) for unit in units}) > 1:
            notes.append(f"{name} is in {units[0]} and {partner} in {units[1]}; units are not converted")
    return [f"paired by {reason}: {listed(pairs)}" for reason, pairs in guessed.items()] + notes


def _column_notes(side: Side, used: list[str], line: Timeline | None, chosen: bool) -> list[str]:
    """Notes of guessed sentinels, and of the columns that are not matched on unless the user chose them."""
    notes = [
        f"took {value:g} in {name!r} for a missing value; --missing none keeps it"
        for name in used
        for value in side.columns[name].sentinels
    ]
    alone = "no partner in the other file; --pair gives it one"
    reasons = [
        f"{name} ({alone if column.role is Role.MEASUREMENT else column.role.value})"
        for name, column in side.columns.items()
        if name not in used and not (line and name in line.names)
    ]
    notes += [f"not matched on {', '.join(reasons)}"] if reasons and not chosen else []
    return [f"{side.table.source}: {note}" for note in notes]
