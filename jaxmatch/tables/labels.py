"""Finds the columns that say which row is which, whether or not they can be read as times."""

import re

import numpy as np

from jaxmatch.tables.columns import ENOUGH, TIMES, Role, Side
from jaxmatch.tables.numbers import is_missing
from jaxmatch.tables.table import spread


def is_label(side: Side, name: str, dated: bool) -> bool:
    """Whether a column says which row is which. Unless the rows are `dated`, it may be only a part of their time."""
    column = side.columns[name]
    if column.role is Role.MEASUREMENT:
        moves = np.diff(column.values[np.isfinite(column.values)])
        if not dated and moves.any() and max(np.mean(moves >= 0), np.mean(moves <= 0)) > 0.9:
            return True
        return len(moves) >= ENOUGH and abs(np.sign(moves).mean()) > 0.9
    if column.role in (Role.TEXT, Role.ID):
        cells = [str(cell) for cell in spread(side.table.cells[name], 1000)]
        distinct = {cell for cell in cells if not is_missing(cell)}
        partial = len(distinct) > 1 or any(re.search(r"\d", cell) for cell in distinct)
        return 2 * len(distinct) > len(cells) or (partial and not dated)
    return column.role in (*TIMES, Role.COUNTER)
