"""Tells the readings from the other rows below a header: status lines, settings, totals and legends.

A row is set aside if it has something that no reading has, and also lacks something that every reading has. With only
the first it is a reading with a mistyped cell, and with only the second one with missing values.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.files.grid import SAMPLE, Grid, Row, count_values, is_blank
from jaxmatch.tables.columns import ENOUGH
from jaxmatch.tables.dates import is_clock, read_clock, read_dates
from jaxmatch.tables.numbers import is_regular, parse_number

# In a table without times, only its label tells a row of totals from a reading with a mistyped number.
_SUMMARY = re.compile(
    r"(?:grand |overall |daily )?(?:(?:sub)?totals?|summ?e?|gesamt|mean|average|avg|mittel(?:wert)?|median|range|count"
    r"|m(?:in|ax)(?:imum|ima)?|st(?:d|andard)?[ ._]*(?:dev(?:iation)?)?|sd|var(?:iance)?|highest|lowest)"
    r"(?: values?)?[.:]?",
    re.I,
)
_DIGIT = re.compile(r"\d").search
_NEAR = 12  # Rows within which a neighbour is sought.


class Shape:
    """What the readings of a grid look like, from the `usual` kinds of their cells and a sample of its rows.

    Attributes:
        stamps: The columns that place a row: times, and leading numbers that advance evenly.
        numbers: The other columns in which the typical reading has a number.
        last: The last of those two kinds of column.
        timed: Whether nearly every reading has its stamps.
        words: For each column, the words that readings have in it.
        labels: The columns of a few words, or of nothing.
    """

    def __init__(self, grid: Grid, usual: str, typical: Row, sample: Sequence[Row]) -> None:
        self.grid, self.usual, self.typical = grid, usual, typical
        filled = [j for j, kind in enumerate(usual) if kind in "tn" and typical.kind(j) in "tn"]
        alike = [row for row in sample if row.kinds == typical.kinds]
        leading = [0] if "t" in usual else filled[:2]
        self.stamps = [j for j in filled if usual[j] == "t" or (j in leading and _advances(alike[:50], j))]
        self.numbers = [j for j in filled if j not in self.stamps] or filled or [0]
        self.last = max(self.stamps + self.numbers)

        # Settings lie above the first typical row, and totals below the last.
        inner = [row for row in sample if alike and alike[0].at <= row.at <= alike[-1].at]
        full = [row for row in inner if self._count(row) == len(self.numbers)]
        stamped = [row for row in full if self._is_stamped(row)]
        self.timed = bool(self.stamps) and len(stamped) >= 0.9 * len(full)
        counts = Counter(word for row in [*full, *stamped] for word in _words(row))  # Without a time, it must recur.
        self.words = [
            {word for (j, word), n in counts.items() if j == column and n > 1} for column in range(len(usual))
        ]
        self.labels = [j for j, kind in enumerate(usual) if kind in "w." and 2 * len(self.words[j]) <= len(full)]
        # The readings themselves may be labelled `min` and `max`.
        self._statistics = {j for row in sample[4:-12] for j, word in _words(row) if _SUMMARY.fullmatch(word)}

    def doubtful(self, places: range) -> list[int]:
        """The rows that need a closer look. Most are cleared at a glance, as their values end in digits."""
        if self.grid.delimiter is None:  # A sheet's cells are not all text.
            return list(places)
        width, last = len(self.typical.cells), self.last
        first = min([j for j in self.stamps if self.usual[j] == "t"] or self.stamps or self.numbers)
        ends = {*"0123456789", *(self.typical.cells[j][-1:] for j in (first, last))}
        return [
            at
            for at, cells in zip(places, self.grid.rows[places.start : places.stop], strict=True)
            if len(cells) != width or cells[first][-1:] not in ends or cells[last][-1:] not in ends
        ]

    def asides(self, places: Iterable[int]) -> Iterator[int]:
        """The rows that are no readings, wherever they stand."""
        for at in places:
            cells = self.grid.rows[at]
            # It is quicker to see that a row has its time and most of its numbers than to read it.
            fits = self.last < len(cells) <= len(self.typical.cells)
            if fits and (not self.timed or all(_DIGIT(str(cells[j])) for j in self.stamps)):
                digits = sum(bool(_DIGIT(str(cells[j]))) for j in self.numbers)
                if 2 * digits > len(self.numbers) > 1:
                    continue
            if self._is_aside(self.grid.row(at)):
                yield at

    def settings(self, places: range) -> list[int]:
        """The rows above the first reading that hold settings, though they may have a number in every column."""
        found: list[int] = []
        for row in self._filled(places):
            # Without times, a list of settings starts with a row that has no value, and goes on while labels are new.
            new = self._relabelled(row) and "t" not in self.usual
            if not (self._is_outside(row) or (new and (not self._count(row) or (found and self._strangers(row)[1:])))):
                break
            found.append(row.at)
        return found

    def footer(self, places: range) -> int:
        """Where the totals, legends and notes below the last reading begin."""
        start, numbers = places.stop, self.grid.numbers
        for row in self._filled(reversed(places)):
            narrow, first = len(row.cells) < len(self.usual), str(row.cells[0]).strip()
            parted = numbers[row.at] > numbers[row.at - 1] + 1 or is_blank(self.grid.rows[row.at - 1])
            tally = len(self.usual) > 1 and (first.endswith(":") or (row.kinds == "n" and " " in first))  # 30 rows
            if self._is_outside(row) or self._is_summary(row) or tally:
                start = row.at
            elif "t" in self.usual and self._is_stamped(row):
                break
            elif len(self.usual) > 1 and (self._misfits(row) or (self.timed and narrow)):
                worded = not count_values(row.kinds) and len(_words(row)) > 1
                start = row.at if parted or (self._misfits(row) and (narrow or worded)) else start
            elif self._count(row) and not narrow and not (self.timed and "t" in self.usual):
                break
        return start

    def _is_aside(self, row: Row) -> bool:
        misfits, count, wanted = self._misfits(row), self._count(row), len(self.numbers)
        narrow, words = len(row.cells) <= self.last, [word for _, word in _words(row)]
        if self.grid.delimiter == " " and self.labels and row.kinds.replace("ww", "w", 1) == self.typical.kinds:
            return False  # A reading whose label has a space in it must not be lost.
        if self.timed and not self._is_stamped(row):
            if 2 * count > wanted:
                return bool(words) and (self._is_summary(row) or self._has_no_slot(row))
            if narrow or "t" in self.usual or not count:
                return bool(misfits or self._strangers(row) or (words and not count))
        runs_on = not is_blank(row.cells[len(self.typical.cells) :])
        if 2 * count >= wanted:
            return runs_on and misfits[:1] == self.numbers[:1] and len(words) > len(_words(self.typical)) + 1
        if row.kinds == "t" and ":" in set(str(self.typical.cells[0])) - set(str(row.cells[0])):
            return True  # The day, as a heading among times.
        if not misfits:  # With its time, it may be an event at which nothing was measured.
            timeless = not (self.stamps and self._is_stamped(row))
            return narrow and timeless and bool(self._strangers(row) or (words and not count))
        if narrow:
            return True

        # As wide as a reading, it may be one whose sensors failed. A message starts at the first value instead, and
        # ends early, runs on, or reads as a sentence.
        if any(row.kind(j) == "n" for j in self.numbers if j < misfits[0]):
            return False
        blanks, text = self.last + 1 - len(row.kinds.rstrip(".")), [str(row.cells[j]).strip() for j in misfits]
        if blanks > 1:
            return True
        if len(set(text)) > 2 and (blanks > 0 or self.grid.delimiter == " " or (self.timed and self._has_no_slot(row))):
            return True
        phrase = any(re.search(r"\w[ :]", part) for part in text)
        if count or (len(text) > 1 and len(set(text)) == 1):
            return False
        if self.grid.stamp:  # A monitor gives its time to any line.
            return phrase or len(text) > 1
        if not self.stamps and wanted == 1:
            return bool(re.search(r":| .* ", text[0]))
        return (phrase and (blanks == 1 or not self.stamps)) or runs_on

    def _is_outside(self, row: Row) -> bool:
        """Whether a row is no reading, given that no reading lies beyond it."""
        count, wanted, strangers = self._count(row), len(self.numbers), self._strangers(row)
        if self._is_aside(row):
            return True
        if not self.timed:  # Without times to go by, a setting has a label of its own and something beside it.
            return self._relabelled(row) and len(row.kinds.replace(".", "")) > 1 and 2 * count < wanted
        if self._is_stamped(row):
            return False
        # A word with several digits may be a mistyped time.
        new = [word for j, word in _words(row) if j in self.stamps and word not in self.words[j]]
        labelled = any(len(re.findall(r"\d", word)) < 2 for word in new) or bool(strangers)
        return labelled or 0 < 2 * count < wanted + bool(_words(row))

    def _has_no_slot(self, row: Row) -> bool:
        """Whether the readings on both sides of a row are just one step apart."""
        near = (range(row.at - 1, max(row.at - _NEAR, 0), -1), range(row.at + 1, len(self.grid.rows))[:_NEAR])
        before, after = (list(itertools.islice(filter(self._is_stamped, self._filled(side)), 2)) for side in near)
        rows, columns = [*before[::-1], *after], [j for j in self.stamps if self.usual[j] == "t"] or self.stamps[-1:]
        if len(rows) < 3 or not before or not after:
            return False
        steps = np.diff(sum(_times([each.cells[j] for each in rows], self.usual[j]) for j in columns))
        return bool(np.all(np.abs(steps - steps[0]) < 0.25 * np.abs(steps[0])))

    def _is_summary(self, row: Row) -> bool:
        return any(
            _SUMMARY.fullmatch(word) and (j in self.stamps or j not in self._statistics) for j, word in _words(row)
        )

    def _is_stamped(self, row: Row) -> bool:
        return all(row.kind(j) == self.usual[j] for j in self.stamps)

    def _count(self, row: Row) -> int:
        """How many of a reading's numbers a row has."""
        return sum(row.kind(j) in "tn" for j in self.numbers)

    def _misfits(self, row: Row) -> list[int]:
        """The columns of values in which a row has something of another kind, or a date for a time of day."""

        def fits(j: int) -> bool:
            both = row.kind(j) == self.typical.kind(j) == "t"
            return is_clock(row.cells[j]) == is_clock(self.typical.cells[j]) if both else row.kind(j) == self.usual[j]

        return [j for j, kind in enumerate(self.usual) if kind in "tn" and row.kind(j) != "." and not fits(j)]

    def _strangers(self, row: Row) -> list[int]:
        """The columns of a few labels, or of none, in which a row has another."""
        return [j for j, word in _words(row) if j in self.labels and word not in self.words[j]]

    def _relabelled(self, row: Row) -> bool:
        """Whether a row has another word where all readings have the same."""
        return any(len(self.words[j]) == 1 for j in self._strangers(row))

    def _filled(self, places: Iterable[int]) -> Iterator[Row]:
        return map(self.grid.row, itertools.islice((at for at in places if not is_blank(self.grid.rows[at])), SAMPLE))


def _words(row: Row) -> list[tuple[int, str]]:
    return [(j, str(row.cells[j]).strip()) for j, kind in enumerate(row.kinds) if kind == "w"]


def _times(cells: list[Any], kind: str) -> np.ndarray:
    """A few cells of one column as numbers that can be subtracted."""
    if kind == "n":
        return np.array([parse_number(str(cell).replace(",", "."), ".") for cell in cells], float)
    column = pd.Series(cells, dtype=object)
    return read_clock(column)[0] if is_clock(cells[0]) else read_dates(column).readings[0]


def _advances(rows: Sequence[Row], column: int) -> bool:
    steps = np.diff(_times([row.cells[column] for row in rows], "n"))
    return len(rows) >= ENOUGH and (is_regular(steps) or is_regular(-steps))
