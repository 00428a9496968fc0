"""Turns a table in long format, with a row for each time and quantity, into one with a column for each quantity."""

import dataclasses

import numpy as np
import pandas as pd

from jaxmatch.tables.align import shared_names
from jaxmatch.tables.columns import Role, Side
from jaxmatch.tables.names import words
from jaxmatch.tables.table import Guess, Table, column_names

_MOST_QUANTITIES = 200
_VALUE = {"value", "val", "reading", "result", "wert", "valeur", "valor"}
_KEYS = (Role.DATE, Role.CLOCK, Role.TIME, Role.CALENDAR)


def widened(x: Side, y: Side) -> list[Table | None]:
    """Each table in wide format, where it is in long format and the other does not match it row for row."""
    wide = [_pivot(side) for side in (x, y)]
    if all(each and _VALUE & set(words(each[1])) for each in wide):
        return [each and each[0] for each in wide]
    shared = {name for pair in shared_names(x, y).items() for name in pair}
    return [
        each[0] if each and each[1] not in shared and len(other.having(Role.MEASUREMENT)) > 1 else None
        for each, other in zip(wide, (y, x), strict=True)
    ]


def _pivot(side: Side) -> tuple[Table, str] | None:
    """The wide table, and the name of the column that held the values."""
    table, values = side.table, side.having(Role.MEASUREMENT)
    named = [name for name in values if _VALUE & set(words(name))]
    if len(named or values) != 1 or not (labels := side.having(Role.TEXT, Role.ID)):
        return None
    value, cells = (named or values)[0], table.cells[side.having(*_KEYS, Role.TEXT, Role.ID)].astype(str)
    # Of the columns that could name the quantities, a unit or a flag tells the fewest apart.
    counts = {name: count for name in labels if 1 < (count := cells[name].nunique()) <= _MOST_QUANTITIES}
    for label in sorted(counts, key=lambda name: (side.columns[name].role is Role.ID, -counts[name])):
        which, quantities = pd.factorize(cells[label])
        keys = side.having(*_KEYS) or [name for name in side.having(Role.ID) if name != label]
        # Without a time or an identifier, a reading is a run of rows with each quantity once.
        key = cells.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.arange(len(table)) // len(quantities)
        turn = pd.Series(key).groupby([key, which]).cumcount().to_numpy()  # A time may come twice.
        row = pd.factorize(key * (turn.max() + 1) + turn)[0]
        first = np.unique(row, return_index=True)[1]
        if 1.5 * len(first) > len(table) or np.mean(turn > 0) > (0.4 if keys else 0) or len(first) < 2:
            continue
        grid = np.full((len(first), len(quantities)), "", object)
        grid[row, which] = table.cells[value].to_numpy(object)
        wide = table.take(first)
        frame = pd.concat([wide.cells[keys], pd.DataFrame(grid, dtype=object)], axis=1)
        wide = dataclasses.replace(
            wide, cells=frame.set_axis(column_names([*keys, *quantities]), axis=1), has_header=True
        )
        evidence = f"{label!r} names the quantity in {value!r}"
        note = f"in long format, as {evidence}; its {len(table)} rows are {len(first)} readings"
        return wide.noting(note, Guess("format", "long", evidence)), value
    return None
