"""Turns two tables into arrays whose columns correspond."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxmatch.tables.align import SAME_NAME, Link, align, measurements_of, reconcile, shared_names
from jaxmatch.tables.columns import ENOUGH, TIMES, Role, Side, read_columns
from jaxmatch.tables.dates import epoch_scale
from jaxmatch.tables.known import known_positions
from jaxmatch.tables.labels import is_label
from jaxmatch.tables.long import widened
from jaxmatch.tables.numbers import is_missing, is_whole
from jaxmatch.tables.order import time_order
from jaxmatch.tables.overlap import Overlap, same_times
from jaxmatch.tables.scales import differing_units, on_one_scale, with_paired_evidence
from jaxmatch.tables.table import Table, describe_rows, listed
from jaxmatch.tables.timeline import Timeline, find_timeline

_MOST_SETTINGS, _SAMPLE = 3, 1000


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
        known: For each row of `y`, its position in `x` or -1, if a column of known times was named.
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
    known: np.ndarray | None
    unaligned: str | None = dataclasses.field(repr=False)
    source_rows: np.ndarray = dataclasses.field(repr=False)
    sides: tuple[Side, Side] = dataclasses.field(repr=False)
    timelines: tuple[Timeline | None, Timeline | None] = dataclasses.field(repr=False)
    links: list[Link] = dataclasses.field(repr=False)

    @property
    def time_column(self) -> str | None:
        """The name of the reference's time column, if it has one."""
        return self.time_columns[0] if self.time_columns else None

    @property
    def label_columns(self) -> tuple[str, ...]:
        """The reference's other columns that tell its rows apart, such as a counter or a time that was not read."""
        line = self.timelines[0]
        dated = line is not None and line.role is Role.DATE and len(np.unique(line.readings[0])) > len(self.x) / 2
        rest = (name for name in self.sides[0].columns if name not in (*self.columns, *self.time_columns))
        return tuple(name for name in rest if is_label(self.sides[0], name, dated))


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
    known: str | None,
) -> Pair:
    """Pairs the measurements of a reference and another table. `load_pair` describes the options."""
    left = _without_spacing(tables[0], missing, expected=None)
    right = left if tables[1] is tables[0] else _without_spacing(tables[1], missing, expected=len(left.table))
    left, right = widened(left, right, missing, columns or ())
    stamps = [] if known is None else [right.require(name) for name in _names_in(known, right)]
    right = right.with_role(set(stamps) - set(right.having(*TIMES, Role.TEXT, Role.EMPTY)), Role.TIME, "--known")
    if right is not left and not other_in_order:
        right = _without_arrivals(right)
    x_time, y_time = _chosen_times(left, right, [time] if isinstance(time, str) else list(time or ()))
    for name in {left.find(name) for name in columns or ()} & set(x_time or ()):
        raise ValueError(f"{name!r} cannot be both the time and a measurement; change --time or --columns")
    left, right, x_line, y_line = with_times(left, right, x_time, y_time, [*(columns or ()), *(pairs or ())])

    if match_names:
        links = align(left, right, columns or (), pairs or {})
        x_names, y_names = [link.name for link in links], [link.partner for link in links]
        left, right = with_paired_evidence(left, x_names, missing), with_paired_evidence(right, y_names, missing)
        for link in links:
            left, right = on_one_scale((left, right), link, missing)
    else:
        links, shared = [], shared_names(left, right)
        x_names = list(dict.fromkeys(map(left.require, columns or ()))) or measurements_of(left)
        partners = {shared.get(name) for name in x_names} if columns else {None}
        y_names = measurements_of(right) if None in partners else [name for name in right.columns if name in partners]
    left = left.with_role(x_names, Role.MEASUREMENT, "chosen")
    right = right.with_role(y_names, Role.MEASUREMENT, "chosen")
    x, y = left.matrix(x_names), right.matrix(y_names)
    _refuse_settings_on_top(left, x)
    _refuse_settings_on_top(right, y)
    x_rows, left, x_line = time_order(left, x_line, reference_in_order)
    y_rows, right, y_line = time_order(right, y_line, other_in_order)
    x, y = x[x_rows], y[y_rows]

    overlap = same_times((x_line, y_line), x, y) if other_in_order else Overlap()
    notes = [*left.table.notes, *right.table.notes, *_pairing_notes(left, right, links), overlap.note]
    notes += _column_notes(left, x_names, x_line, bool(columns))
    notes += _column_notes(right, y_names, y_line if other_in_order else None, bool(columns))
    positions, note = known_positions(left, x_line, right, stamps) if stamps else (None, None)
    times = x_line.certain() if x_line and reference_in_order else None
    return Pair(
        x=x,
        y=y,
        columns=x_names,
        other_columns=y_names,
        time_columns=x_line.names if x_line else (),
        times=times if times is not None and np.all(times[1:] > times[:-1]) else None,
        notes=list(dict.fromkeys(filter(None, [*notes, note]))),
        true_order=overlap.rows,
        known=positions,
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


def _names_in(text: str, *sides: Side) -> list[str]:
    """One name, which may hold a comma, or several."""
    return [text] if any(side.find(text) for side in sides) else text.split(",")


def _chosen_times(left: Side, right: Side, time: list[str]) -> tuple[list[str] | None, list[str] | None]:
    """The columns that --time names in each table: none to have them recognised, and None for no time at all."""
    if time == ["none"] and not left.find("none"):
        return None, None
    time = [part for text in time for part in _names_in(text, left, right)]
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


def _refuse_settings_on_top(side: Side, values: np.ndarray) -> None:
    """A start time or a rate above the readings may have a number in every column, and so pass for one of them."""
    table, times = side.table, side.having(Role.DATE, Role.CLOCK, Role.TIME)
    is_typed = any(guess.about == "header row" for guess in table.guesses)
    if not is_typed or table.overrides.skip_rows is not None or len(values) < ENOUGH + _MOST_SETTINGS:
        return
    rest = np.nan_to_num(values[_MOST_SETTINGS:_SAMPLE])
    is_alone = np.ptp(rest, axis=1).all()  # No reading has one value throughout.
    has_fractions = not is_whole(2 * rest) and table.overrides.header != 0
    for row, top in reversed(list(enumerate(np.nan_to_num(values[:_MOST_SETTINGS])))):
        if any(not is_missing(table.cells[n].iloc[row]) and side.columns[n].values[row] != top[0] for n in times):
            continue  # A row with a time of its own is a reading.
        huge = abs(top) > 1000 * abs(rest).max(axis=0) + 1000
        outside = abs(top - rest.mean(axis=0)) > np.ptp(rest, axis=0)
        is_apart = outside.any() or (table.rows[0] > 1 and not table.has_header)
        is_rate = (is_alone and is_apart and not np.ptp(top)) or (has_fractions and outside.all() and is_whole(2 * top))
        if huge.all() or (huge.any() and epoch_scale(top[huge])) or (is_rate and top.all()):
            raise ValueError(
                f"{table.source}, row {table.rows[row]}: it is nothing like the readings below; skip a start time and "
                "a rate with --skip-rows, or keep every row with --skip-rows 0"
            )


def _without_arrivals(side: Side) -> Side:
    """Whole numbers that only ever rise down a shuffled file were given to its rows as they came."""
    measured = {name: side.columns[name].values for name in side.having(Role.MEASUREMENT)}
    rising = [name for name, values in measured.items() if np.all(np.diff(values) > 0) and is_whole(values)]
    sure = len(side.table) > ENOUGH and len(rising) < len(measured)
    return side.with_role(rising if sure else (), Role.COUNTER, "it only ever rises, although the rows are shuffled")


def _pairing_notes(left: Side, right: Side, links: list[Link]) -> list[str]:
    guessed: dict[str, list[str]] = {}
    notes = []
    for name, partner, reason in links:
        if reason not in (SAME_NAME, "--pair") and (name != partner or reason != "position"):
            guessed.setdefault(reason, []).append(f"{name} = {partner}")
        if units := differing_units(left, right, Link(name, partner, reason)):
            notes.append(f"{name} is in {units[0]} and {partner} in {units[1]}; units are not converted")
    return [f"paired by {reason}: {listed(pairs)}" for reason, pairs in guessed.items()] + notes


def _column_notes(side: Side, used: list[str], line: Timeline | None, chosen: bool) -> list[str]:
    """Notes of guessed sentinels and thousands, and of the columns left out, unless the user chose them."""
    notes = [
        f"took {value:g} in {name!r} for a missing value; --missing none keeps it"
        for name in used
        for value in side.columns[name].sentinels
    ]
    ties = {name: tie for name in used if (tie := side.columns[name].tie) and tie.thousands}
    notes += [f"in {name!r}, {tie}; --decimal changes that" for name, tie in ties.items()]
    alone = "no partner in the other file; --pair gives it one"
    reasons = [
        f"{name} ({alone if column.role is Role.MEASUREMENT else column.role.value})"
        for name, column in side.columns.items()
        if name not in used and not (line and name in line.names)
    ]
    notes += [f"not matched on {', '.join(reasons)}"] if reasons and not chosen else []
    return [f"{side.table.source}: {note}" for note in notes]
