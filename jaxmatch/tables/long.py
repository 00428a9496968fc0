"""Turns a table in long format, with a row for each time and quantity, into one with a column for each quantity.

Long format is known by its structure: the rows fall into readings, and a column with few values has each once in a
reading. No name is looked at.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmatch.tables.align import shared_names
from jaxmatch.tables.columns import ENOUGH, TIMES, Role, Side, read_columns
from jaxmatch.tables.names import UNIT, name_key
from jaxmatch.tables.numbers import is_missing, is_whole
from jaxmatch.tables.table import Guess, column_names, describe_rows, listed, spread
from jaxmatch.tables.timeline import find_timeline

_MOST_QUANTITIES = 200
_MOST_TRIED = 6  # Columns that might name the quantities.
_SAMPLE = 2000
_NUMBERS = (Role.MEASUREMENT, Role.COUNTER)  # What a channel's number looks like by itself.


class _Long(NamedTuple):
    """The structure of a long table.

    Attributes:
        side: The table, without any row that was set aside.
        labels: The columns that name the quantity.
        quantities: Their distinct values.
        quantity: For each row, the index of its quantity.
        reading: For each row, the index of its reading.
        evidence: What holds the rows of a reading together.
        values: The measurements that vary from row to row, the main one first.
        sure: Whether times, names or the values themselves show that the quantities are several.
    """

    side: Side
    labels: tuple[str, ...]
    quantities: list[str]
    quantity: np.ndarray
    reading: np.ndarray
    evidence: str
    values: list[str]
    sure: bool


def widened(x: Side, y: Side, missing: Sequence[str], chosen: Sequence[str]) -> tuple[Side, Side]:
    """Both tables in wide format, unless they match row for row, or a column of values was `chosen` by name."""
    right = _structure(y, x)
    shared = shared_names(x, y)
    if not right and set(x.having(Role.MEASUREMENT)) <= set(shared):
        return x, y
    left = right if x is y else _structure(x, y)
    if left and set(map(x.find, chosen)) & set(left.values):
        return x, y
    if left and right and x is not y and (left.sure or right.sure):
        return _pivot(left, missing, len(left.values)), _pivot(right, missing, len(right.values))
    if left and x is y:
        wide = _pivot(left, missing, 1) if len(left.values) == 1 and left.sure else x
        return wide, wide
    if left and left.values[0] not in shared and _suits(left, y):
        return _pivot(left, missing, 1), y
    if right and right.values[0] not in shared.values() and _suits(right, x):
        return x, _pivot(right, missing, 1)
    return x, y


def _suits(long: _Long, wide: Side) -> bool:
    """Whether the other table has a column for each quantity, rather than the same columns under other names."""
    theirs, ours = len(wide.having(Role.MEASUREMENT)), len(long.side.having(Role.MEASUREMENT))
    named = _in_common(long.quantities, wide) > 1
    shorter = len(wide.table) ** 2 < len(long.reading) * (long.reading.max() + 1)
    alike = theirs == len(long.quantities) and (theirs != ours or shorter)
    return theirs > 1 and (named or alike or ours == 1 or theirs > ours)


def _in_common(quantities: Sequence[str], other: Side) -> int:
    return len(set(map(name_key, quantities)) & set(map(name_key, other.columns)))


def _structure(side: Side, other: Side) -> _Long | None:
    """The structure of a table, if need be without the few rows whose label takes no turn, as `Battery,3.7`."""
    ranked = _possible_labels(side, other)
    if long := _with_labels(side, ranked):
        return long
    for name in ranked:
        quantity = pd.factorize(side.table.cells[name].astype(str), use_na_sentinel=False)[0]
        counts = np.bincount(quantity)
        rare = (ENOUGH * counts <= counts.max())[quantity]
        if 0 < rare.mean() < 0.1 and _takes_turns(pd.factorize(quantity[~rare])[0]):
            rest, rows = side.take(np.flatnonzero(~rare)), describe_rows(side.table.rows[rare].tolist())
            note = f"skipped {rows} as unlike the readings, such as {side.table.cells[name][rare].iloc[0]!r}"
            if long := _with_labels(Side(rest.table.noting(note), rest.columns), [name]):
                return long
    return None


def _possible_labels(side: Side, other: Side) -> list[str]:
    """The columns with few enough values to name the quantities, the likeliest first."""
    cells, count, merits = side.table.cells, len(side.table), {}
    for name in side.having(Role.TEXT, Role.ID, *_NUMBERS):
        few = pd.concat([cells[name].iloc[:_SAMPLE], spread(cells[name], _SAMPLE)]).astype(str).unique()
        if 1 < len(few) <= min(_MOST_QUANTITIES, count // 2) and not any(map(is_missing, few)):
            # A name is likelier than a number, and that than a unit. A flag tells fewer quantities apart.
            units = 2 * sum(bool(UNIT.fullmatch(label)) for label in few) >= len(few)
            text = side.columns[name].role is Role.TEXT
            merits[name] = _in_common(list(few), other), len(few) ** 2 <= count, len(few), not units, text
    return sorted(merits, key=merits.__getitem__, reverse=True)[:_MOST_TRIED]


def _with_labels(side: Side, ranked: list[str]) -> _Long | None:
    """Tries the columns that could name the quantities: two together, as a site and a variable, or one alone."""
    cells = side.table.cells
    named = [name for name, column in side.columns.items() if name in ranked and column.role not in _NUMBERS]
    timeline = functools.cache(lambda: find_timeline(side))
    for labels in [*itertools.combinations(named, 2), *zip(ranked)]:
        quantity, quantities = _quantities(side, labels)
        rest = [name for name in side.having(Role.MEASUREMENT) if name not in labels]
        numbered = side.columns[labels[0]].role in _NUMBERS
        if not rest or len(quantities) > min(_MOST_QUANTITIES, len(quantity) // 2):
            continue
        if numbered and (len(quantity) < ENOUGH or side.columns[labels[0]].stray.any()):
            continue
        if labels[1:] and len(quantities) <= max(cells[name].nunique() for name in labels):
            continue
        if (numbered or labels[1:] or rest[1:]) and not _takes_turns(quantity):
            continue
        line = timeline()
        line = line if line and (line.role is Role.DATE or side.having(*TIMES)) else None
        parts = line.names + line.spare if line else ()
        if numbered and labels[0] in parts and (side.table.has_header or rest[1:]):  # Minutes take turns too.
            continue
        rest = [name for name in rest if name not in parts and not (rest[1:] and _never_falls(side, name))]
        times = line.readings[0] if line and not np.isnan(line.readings[0]).any() else None
        for reading, evidence in _groupings(side, labels, quantity, times):
            if values := _values(side, [name for name in rest if _varies(cells[name], reading)], quantity):
                sure = evidence.startswith("times") or side.columns[labels[0]].role is Role.TEXT
                sure = sure or _separation(side, values[0], quantity) > 0
                return _Long(side, labels, quantities, quantity, reading, evidence, values, sure)
    return None


def _quantities(side: Side, labels: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's quantity, in the order that they appear in or are numbered in, and their names."""
    first, *rest = (side.table.cells[name].astype(str).fillna("") for name in labels)
    if not rest and not np.isnan(numbers := side.columns[labels[0]].values).any():
        _, rows, quantity = np.unique(numbers, return_index=True, return_inverse=True)
        return quantity, list(first.iloc[rows])
    quantity, names = pd.factorize(first.str.cat(rest, sep=" ") if rest else first)
    # A rare spelling, as `Temp ` among `temp`, is the same quantity. `T` and `t` in turn are two.
    counts, keys = np.bincount(quantity), list(map(name_key, names[: 2 * _MOST_QUANTITIES]))
    usual = {keys[j]: j for j in np.argsort(counts[: len(keys)])}
    same = np.arange(len(names))
    same[: len(keys)] = [usual[key] if ENOUGH * counts[j] <= counts[usual[key]] else j for j, key in enumerate(keys)]
    quantity, kept = pd.factorize(same[quantity])
    return quantity, list(names[kept])


def _takes_turns(quantity: np.ndarray) -> bool:
    """Whether the quantities are about equally common, and are mixed or each in a block."""
    counts, changes = np.bincount(quantity), int(np.count_nonzero(np.diff(quantity)))
    return bool(counts.max() <= 2 * np.median(counts)) and (changes < len(counts) or changes > 0.4 * len(quantity))


def _groupings(
    side: Side, labels: Sequence[str], quantity: np.ndarray, times: np.ndarray | None
) -> Iterator[tuple[np.ndarray, str]]:
    """The ways to group the rows into readings that hold each quantity once, the surest first."""
    count, kinds = len(quantity), int(quantity.max()) + 1
    numbered = side.columns[labels[0]].role in _NUMBERS

    def grouped(key: np.ndarray, repeats: float, size: float) -> list[np.ndarray]:
        """The readings, if a key comes twice in at most this share of the rows, and they have this mean size."""
        key = pd.factorize(key, use_na_sentinel=False)[0]
        if size * (key.max() + 1) > count:
            return []
        turn = pd.Series(key).groupby(key * kinds + quantity).cumcount().to_numpy()
        reading = pd.factorize(key * (turn.max() + 1) + turn)[0]
        return [reading] if np.mean(turn > 0) <= repeats and 2 <= reading.max() + 1 <= count / size else []

    full = max(1.5, 0.75 * kinds)
    if times is not None:
        # A time may come twice, as in autumn. A coarse measurement must not pass for a channel's number.
        limits = (0.1, full) if numbered or labels[1:] else (0.4, 1.5)
        exact, near = grouped(times, *limits), grouped(_bursts(times, quantity), 0.1, limits[1])
        if near and not (exact and exact[0].max() <= near[0].max()):
            yield near[0], "times that nearly repeat"
        yield from ((reading, "times that repeat") for reading in exact)
    for name, column in side.columns.items():
        head = side.table.cells[name].iloc[:_SAMPLE].astype(str)
        if name in labels or head.nunique(dropna=False) * kinds < len(head):
            continue
        if is_whole(column.values) and (times is None or column.role not in TIMES):
            size = 1.5 if column.role is Role.ID and not (numbered or labels[1:]) else full
            keys = side.table.cells[name].astype(str).to_numpy(object)
            yield from ((reading, f"the same {name!r}") for reading in grouped(keys, 0, size))
    if (changes := np.count_nonzero(np.diff(quantity))) > 0.7 * count:
        runs = grouped(np.arange(count) // kinds, 0, full)
        # Where a row is lost, a reading still ends where the cycle starts again.
        cycles = grouped(np.append(0, np.cumsum(np.diff(_cycle_places(quantity)) <= 0)), 0, max(1.8, 0.9 * kinds))
        enough = count >= 4 * ENOUGH
        yield from ((reading, "their turns") for reading in runs or (cycles if enough else []))
    elif changes < kinds and times is None and np.ptp(np.bincount(quantity)) == 0:
        yield np.arange(count) % (count // kinds), "their places in blocks of one length"


def _cycle_places(quantity: np.ndarray) -> np.ndarray:
    """Each row's place in the cycle that starts with the first row, and goes on to each one's usual successor."""
    kinds = quantity.max() + 1
    successor = np.bincount(quantity[:-1] * kinds + quantity[1:], minlength=kinds**2).reshape(kinds, -1).argmax(axis=1)
    places, current = np.zeros(kinds, int), quantity[0]
    for place in range(1, kinds):
        current = successor[current]
        places[current] = place
    return places[quantity]


def _bursts(times: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """Numbers the bursts of times that lie much closer together than a quantity's own readings do."""
    order = np.argsort(times, kind="stable")
    own = np.diff(times[order][quantity[order] == np.bincount(quantity).argmax()])
    apart = np.diff(times[order]) > np.median(own) / max(quantity.max() + 1.01, 3)
    return np.append(0, np.cumsum(apart))[np.argsort(order)]


def _never_falls(side: Side, name: str) -> bool:
    """True of a time under a name that does not say so."""
    return side.columns[name].role is Role.MEASUREMENT and bool(np.all(np.diff(side.columns[name].values) >= 0))


def _varies(cells: pd.Series, groups: np.ndarray) -> bool:
    """Whether a column has more than one value within some group."""
    codes = pd.factorize(cells.astype(str))[0]
    return bool(np.any(codes != codes[np.unique(groups, return_index=True)[1]][groups]))


def _values(side: Side, names: list[str], quantity: np.ndarray) -> list[str]:
    """Those of `names` that are no coarse flags. First is the one that differs most from quantity to quantity."""
    distinct = {name: side.table.cells[name].nunique() for name in names}
    fine = [name for name in names if 4 * distinct[name] > min(max(distinct.values()), 100)]
    return sorted(fine, key=lambda name: -_separation(side, name, quantity)) if fine[1:] else fine


def _separation(side: Side, name: str, quantity: np.ndarray) -> int:
    """The share of the variance of a column's ranks that lies between the quantities, in halves."""
    ranks = pd.Series(side.columns[name].values).rank()
    return round(2 * np.nan_to_num(ranks.groupby(quantity).transform("mean").var() / (ranks.var() or 1)))


def _pivot(long: _Long, missing: Sequence[str], measured: int) -> Side:
    """The wide table. Of the values, the first `measured` are matched on, and the rest are carried as units are."""
    side, table, first = long.side, long.side.table, np.unique(long.reading, return_index=True)[1]
    rest = [name for name in side.columns if name not in (*long.labels, *long.values)]
    times = [name for name in rest if side.columns[name].role in TIMES or _never_falls(side, name)]
    once = [name for name in rest if name in times or not _varies(table.cells[name], long.reading)]
    each = [*long.values, *(name for name in rest if name not in once)]
    spelled = [q if name == each[0] else f"{q}_{name}" for name in each for q in long.quantities]
    names = column_names([*once, *spelled])

    def spread_out(column: np.ndarray, filler: object) -> np.ndarray:
        grid = np.full((len(first), len(long.quantities)), filler, column.dtype)
        grid[long.reading, long.quantity] = column
        return grid

    wide = table.take(first)
    grid = np.hstack([spread_out(table.cells[name].to_numpy(object), "") for name in each])
    cells = pd.concat([wide.cells[once], pd.DataFrame(grid, dtype=object)], axis=1).set_axis(names, axis=1)
    origins = dict(zip(names[len(once) :], itertools.cycle(spread_out(table.rows, 0).T)))
    evidence = f"{listed(list(map(repr, long.labels)))} names the quantity in {each[0]!r}"
    wide = dataclasses.replace(wide, cells=cells, has_header=True, origins=origins).noting(
        f"in long format, as {evidence}; its {len(table)} rows are {len(first)} readings",
        Guess("format", "long", f"{evidence}, and rows are grouped by {long.evidence}"),
    )
    details = names[len(once) + measured * len(long.quantities) :]
    return read_columns(wide, missing).with_role(details, Role.DETAIL, "it stood beside a value in long format")
