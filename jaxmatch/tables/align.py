"""Chooses the columns to match on, and pairs those of one table with those of the other."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmatch.tables.columns import COUNTS_UP, ENOUGH, PADDED, TIMES, Role, Side
from jaxmatch.tables.names import meaning, name_key, says_counter, says_id, says_time, without_unit
from jaxmatch.tables.numbers import is_regular, is_whole
from jaxmatch.tables.table import listed, spread

SAME_NAME = "the same name"
_MOST_COMPARED = 300  # Columns; comparing each with each takes their number squared.


class Unpaired(ValueError):
    """Each table can be read, but nothing says which of their columns correspond."""


class Link(NamedTuple):
    """A column of the reference, its partner in the other table, and the evidence."""

    name: str
    partner: str
    reason: str


def _by_key(left: Sequence[str], right: Sequence[str], *keys: Callable[[str], object]) -> dict[str, str]:
    """Pairs the names whose key is theirs alone on each side. A second key function is for `right`."""
    found = [[key(name) for name in names] for names, key in ((left, keys[0]), (right, keys[-1]))]
    a, b = (
        {key: name for key, name in zip(each, names, strict=True) if count[key] == 1}
        for each, names, count in zip(found, (left, right), map(Counter, found), strict=True)
    )
    return {name: b[key] for key, name in a.items() if key in b}


def shared_names(x: Side, y: Side) -> dict[str, str]:
    """For each column of `x` that `y` also has, up to case and spacing, its name there."""
    if not (x.table.has_header and y.table.has_header):
        return {}
    exact = {name: name for name in x.columns if name in y.columns}
    left, right = ([name for name in side.columns if name not in exact] for side in (x, y))
    return exact | _by_key(left, right, name_key)


def reconcile(x: Side, y: Side) -> tuple[Side, Side]:
    """Revises the roles that one table alone could not settle."""
    for a, b in shared_names(x, y).items():
        left, right = x.columns[a], y.columns[b]
        if left.reason == right.reason == PADDED:
            codes = np.unique(left.values)
            if (
                len(codes) == len(left.values)
                and np.isin(right.values, codes).all()
                and np.ptp(codes) > 50 * len(codes)
            ):
                x, y = (s.with_role([n], Role.ID, "the same padded codes in both files") for s, n in ((x, a), (y, b)))
        if (left.role is Role.MEASUREMENT) == (right.role is Role.MEASUREMENT) or Role.EMPTY in (left.role, right.role):
            continue
        odd = right if left.role is Role.MEASUREMENT else left
        # A ramp with a noisy or shuffled copy is no counter; and numbers opposite text deserve an error.
        noisy = odd.role in (Role.COUNTER, Role.ID) and not is_whole(np.append(left.values, right.values))
        labelled = says_id(a) or says_counter(a) or says_time(a)
        measured = noisy or left.reason == COUNTS_UP or (odd.role is Role.TEXT and not labelled)
        role = Role.MEASUREMENT if measured else odd.role
        x, y = (side.with_role([name], role, "as in the other file") for side, name in ((x, a), (y, b)))

    return _with_something_measured(_with_leading_time(x, y)), _with_something_measured(y)


def _with_leading_time(x: Side, y: Side) -> Side:
    """A first column that advances as a time does, and that the other table lacks, is the time under any name."""
    ours, theirs = ([n for n in side.having(Role.MEASUREMENT) if not _is_sparse(side, n)] for side in (x, y))
    if len(ours) <= len(theirs) or ours[0] in shared_names(x, y):
        return x
    moves, steps = np.diff(values := x.columns[ours[0]].values), np.diff(np.sort(values))
    even = len(values) >= ENOUGH and steps.all() and is_regular(steps)
    if x.table.has_header and y.table.has_header:  # What falls under a name may be a depth or a countdown.
        alone = not x.having(*TIMES) and not any(_abbreviates(meaning(ours[0]), meaning(name)) for name in theirs)
        timely = even and alone and np.mean(moves > 0) > 0.8 and (np.any(moves < 0) or not shared_names(x, y))
    else:
        steady = len(values) >= ENOUGH and (is_regular(moves) or (even and is_regular(-moves)))
        timely = len(ours) == len(theirs) + 1 and (np.all(moves > 0) or steady)
    role = Role.COUNTER if x.having(*TIMES) else Role.TIME
    return x.with_role(ours[:1] if timely else (), role, "an advancing first column that the other file lacks")


def _is_sparse(side: Side, name: str) -> bool:
    return bool(np.isnan(side.columns[name].values).mean() > 0.5)


def _is_aside(side: Side, name: str) -> bool:
    """Whether a column without a partner is likelier a code, a constant or a few settings than a measurement."""
    return side.columns[name].reason == PADDED or np.ptp(side.columns[name].values) == 0 or _is_sparse(side, name)


def _with_something_measured(side: Side) -> Side:
    """A table's only column is a measurement, however much its values look like a counter or a clock."""
    name, *rest = side.columns
    if not rest and side.columns[name].role in (Role.COUNTER, Role.TIME) and not says_time(name):
        return side.with_role([name], Role.MEASUREMENT, "the only column")
    return side


def measurements_of(side: Side) -> list[str]:
    if found := side.having(Role.MEASUREMENT):
        return found
    columns = listed(list(side.columns))
    raise ValueError(f"{side.table.source} has no measurements among its columns {columns}; name them with --columns")


def align(x: Side, y: Side, chosen: Sequence[str], given: Mapping[str, str], by_values: bool = True) -> list[Link]:
    """Pairs the `chosen` columns of `x`, or all its measurements: as `given`, by name, and then by place or values."""
    links = {x.require(a): (y.require(b), "--pair") for a, b in given.items()}
    taken = {partner for partner, _ in links.values()}
    if len(taken) < len(given):
        raise ValueError("--pair names one column twice")
    wanted = list(dict.fromkeys(map(x.require, chosen)))
    for a, b in shared_names(x, y).items():
        measured = x.columns[a].role is y.columns[b].role is Role.MEASUREMENT
        if a not in links and b not in taken and (measured or a in wanted):
            links[a] = b, SAME_NAME
    if not wanted or not set(wanted) <= set(links):
        x = x.with_role([*wanted, *links], Role.MEASUREMENT, "")
        y = y.with_role([partner for partner, _ in links.values()], Role.MEASUREMENT, "")
        _link_the_rest(x, y, links, wanted, by_values)
    for name in wanted:
        if name not in links:
            raise ValueError(f"{y.table.source} has no column {name!r}; it has {listed(list(y.columns))}; use --pair")
    return [Link(name, *links[name]) for name in wanted or x.columns if name in links]


def _link_the_rest(x: Side, y: Side, links: dict[str, tuple[str, str]], wanted: list[str], by_values: bool) -> None:
    """Adds to `links` by ever weaker evidence, and raises if what is left over would be missed."""
    all_left, all_right, shared, named = measurements_of(x), measurements_of(y), shared_names(x, y), bool(links)
    left = [a for a in all_left if a not in links and a not in shared]
    right = [b for b in all_right if b not in {*shared.values(), *(partner for partner, _ in links.values())}]
    x_ranges, y_ranges = {a: _range(x, a) for a in all_left}, {b: _range(y, b) for b in right}
    means = {name: meaning(name) for name in all_left + right}

    def link(found: Mapping[str, str], reason: str) -> None:
        links.update({a: (b, reason) for a, b in found.items()})
        left[:], right[:] = [a for a in left if a not in found], [b for b in right if b not in found.values()]

    def only(fits: Callable[[str, str], bool]) -> dict[str, str]:
        pairs = [(a, b) for a in left for b in right if fits(a, b)] if len(left) <= _MOST_COMPARED else []
        firsts, seconds = Counter(a for a, _ in pairs), Counter(b for _, b in pairs)
        return {a: b for a, b in pairs if firsts[a] == seconds[b] == 1}

    def rivals(a: str, b: str) -> bool:
        """True of `pm1.0` and `pm10`, in files that otherwise agree on names."""
        return named and [w for w in means[a] if w.isalpha()] == [w for w in means[b] if w.isalpha()]

    def alike(a: str, b: str) -> bool:
        (low, high), (other_low, other_high) = x_ranges[a], y_ranges[b]
        narrow, wide = sorted([high - low, other_high - other_low])
        return wide <= 3 * narrow and abs(low + high - other_low - other_high) <= narrow + wide and not rivals(a, b)

    if x.table.has_header and y.table.has_header:
        link(_by_key(left, right, lambda name: name_key(without_unit(name)[0])), "the same name, but for a unit")
        link(_by_key(left, right, lambda name: "".join(means[name]) or name), "two spellings of one name")
        for prefixed in (left, right), (all_left, all_right):
            found = _by_key(left, right, *map(_without_site, prefixed))
            # A1, A2, A3 and B0, B1, B2 share some numbers only by chance.
            if len(found) == min(len(left), len(right)) or not any(re.search(r"\d$", a) for a in found):
                link(found, "the same name, but for a prefix or suffix")
        link(only(lambda a, b: _abbreviates(means[a], means[b]) and alike(a, b)), "like names, and like values")
    if not links and len(left) != len(right):
        for side, names, count in (x, left, len(right)), (y, right, len(left)):
            kept = [name for name in names if not _is_aside(side, name)]
            names[:] = kept if len(kept) >= count else [n for n in names if side.columns[n].reason != PADDED]
        left[:] = [a for a in wanted if a in left] if len(wanted) == len(right) != len(left) else left
    if links and not (left and right):
        return
    apart = len(pd.DataFrame({a: x.columns[a].values for a in links}).drop_duplicates()) / len(x.table)
    enough = apart > 0.5
    # Where all columns have one range, as after standardising, ranges say nothing, and the names must do.
    if named and (not by_values or (apart > 0.95 and all(alike(a, b) for a in all_left for b in right))):
        return

    by_values = by_values and min(len(x.table), len(y.table)) >= ENOUGH
    kept_places = all(all_left.index(a) == all_right.index(b) for a, (b, why) in links.items() if why != "--pair")
    places = dict(zip(left, right, strict=True)) if len(left) == len(right) and kept_places else {}
    doubted = [
        rivals(a, b)
        or (named and enough)
        or (by_values and any(alike(a, other) for other in right) and any(alike(other, b) for other in left))
        for a, b in places.items()
        if not alike(a, b)
    ]
    if places and not any(doubted):
        link(places, "position")
    elif by_values and (found := only(alike)) and (links or len(found) == len(left) == len(right)):
        link(found, "their values, as no other column has that range")
    spared = enough and (named or len(links) > len(left))
    if not links or (left and right and not spared and not (wanted and set(wanted) <= set(links))):
        long = any(len(ours) == 1 and side.having(Role.TEXT) for side, ours in ((x, all_left), (y, all_right)))
        raise Unpaired(
            f"cannot pair the measurements of {x.table.source} ({listed(left or all_left)}) with those of "
            f"{y.table.source} ({listed(right or all_right)}); use --pair a=b, --columns or --time"
            + "; in long format, the rows of a reading must share a time or an identifier"
            * long
        )


def _range(side: Side, name: str) -> list[float]:
    values = spread(side.columns[name].values, 5000)
    values = values[np.isfinite(values)]
    return np.quantile(values, [0.1, 0.9]).tolist() if len(values) else [np.nan, np.nan]


def _common_start(items: Sequence[Sequence[str]]) -> int:
    return sum(1 for _ in itertools.takewhile(lambda each: len(set(each)) == 1, zip(*items, strict=False)))


def _without_site(names: Sequence[str]) -> Callable[[str], str]:
    """Drops the words that all `names` start or end with, or else a serial number such as that of `71001_00060`."""
    split = [meaning(name) for name in names] if len(names) > 1 else [[]]
    start, end = (_common_start([words[::sign] for words in split]) for sign in (1, -1))

    def key(name: str) -> str:
        words = meaning(name if start else re.sub(r"^\d{4,}_(?=\d{5})", "", name))
        return " ".join(words[start : len(words) - end]) or name

    return key


def _abbreviates(a: list[str], b: list[str]) -> bool:
    """True of `temp` and `air_temp`, and of `cond` and `conductivity`."""
    short, long = sorted((a, b), key=lambda words: len("".join(words)))
    numbers = [[word for word in words if word[-1].isdigit()] for words in (a, b)]
    found = (any(w == v or _common_start([w, v]) == min(len(w), len(v)) > 2 for v in long) for w in short)
    return bool(short) and numbers[0] == numbers[1] and all(found)
