"""Assignment when few rows want the same column: each takes its favourite, and the clashes are repaired.

This is the Hungarian method, reading each row's costs only as far as a search needs them. Its time goes with the
number of clashes, so plain Python is quicker here than any pass over all the rows.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf

import numpy as np

# For rows and a length: at least so many of each row's lowest costs, in rising order, and their columns.
# A row's longest list must always hold a free column.
Lister = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]

_FIRST_LIST = 5
_GROWTH = 4  # Of a list that a search has read to its end.
_READS_A_LIST = 100  # Fetching a list takes as long as reading so many entries.
_MORE = -1  # In a search, stands for all the columns that a row's list leaves out.


def clash_share(favourite: np.ndarray) -> float:
    """The share of the rows that must give way to another with the same favourite column."""
    return 1 - np.count_nonzero(np.bincount(favourite)) / len(favourite)


def repair(favourite: np.ndarray, cost: np.ndarray, columns: int, lister: Lister, reads: int) -> np.ndarray | None:
    """The column of each row in the cheapest matching, or None if that would read over `reads` entries of lists."""
    # Of the rows that want a column, the one that pays least is the likeliest to keep it.
    least, owner, rows = np.full(columns, inf), np.full(columns, -1), np.arange(len(cost))
    np.minimum.at(least, favourite, cost)
    keen = cost == least[favourite]
    owner[favourite[keen]] = rows[keen]
    homeless = rows[owner[favourite] != rows]
    if not len(homeless):
        return favourite
    matching = _Matching(favourite, cost, owner, lister, reads)
    # Most searches stay among the rows that clash, which are cheaper to list together.
    clashing = {*homeless.tolist(), *owner[favourite[homeless]].tolist()}
    matching.fetch(np.array(list(clashing)), _FIRST_LIST)
    return np.array(matching.partner) if all(map(matching.augment, homeless.tolist())) else None


class _Matching:
    """A matching in which each row holds a column of least cost plus toll. Free columns have no toll."""

    def __init__(self, partner: np.ndarray, spent: np.ndarray, owner: np.ndarray, lister: Lister, reads: int) -> None:
        self.partner, self._spent, self._owner = partner.tolist(), spent.tolist(), owner.tolist()
        self._toll, self._lister, self._reads_left = [0.0] * len(owner), lister, reads
        self._lists: dict[int, tuple[list[float], list[int]]] = {}

    def fetch(self, rows: np.ndarray, length: int) -> None:
        costs, columns = self._lister(rows, length)
        self._lists.update(zip(rows.tolist(), zip(costs.tolist(), columns.tolist(), strict=True), strict=True))
        self._reads_left -= _READS_A_LIST

    def augment(self, start: int) -> bool:
        """Gives a row a column by the cheapest chain of moves, and says whether the reads allowed sufficed."""
        toll, owner, spent, lists = self._toll, self._owner, self._spent, self._lists
        heap: list[tuple[float, int, int, float]] = []
        best: dict[int, float] = {}
        reached: dict[int, tuple[float, int, float]] = {}
        row, base, shortest = start, 0.0, inf
        while self._reads_left > 0:
            if row not in lists:
                self.fetch(np.array([row]), 2 * _FIRST_LIST)
            self._reads_left -= len(lists[row][0])
            for cost, column in zip(*lists[row], strict=True):
                distance = base + cost + toll[column]
                if distance < best.get(column, inf) and distance < shortest:
                    best[column] = distance
                    heappush(heap, (distance, column, row, cost))
                    if owner[column] < 0:
                        shortest = distance
                        break
            if base + cost < shortest:
                heappush(heap, (base + cost, _MORE, row, base))
            while (entry := heappop(heap))[1] in reached:
                pass
            distance, column, row, cost = entry
            if column == _MORE:
                base = cost
                self.fetch(np.array([row]), _GROWTH * len(lists[row][0]))
                continue
            reached[column] = distance, row, cost
            if owner[column] < 0:
                self._move(start, column, reached)
                return True
            row = owner[column]
            base = distance - spent[row] - toll[column]
        return False

    def _move(self, start: int, end: int, reached: dict[int, tuple[float, int, float]]) -> None:
        for column, (distance, _, _) in reached.items():
            self._toll[column] += max(reached[end][0] - distance, 0.0)
        row, column = -1, end
        while row != start:
            _, row, self._spent[row] = reached[column]
            self._owner[column], self.partner[row], column = row, column, self.partner[row]
