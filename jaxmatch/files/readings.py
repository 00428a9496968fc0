"""Tells the readings from the other rows below a header: status lines, settings, comments, totals and legends."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxmatch.files.grid import SAMPLE, Grid, Row, count_values, is_blank
from jaxmatch.tables.columns import ENOUGH
from jaxmatch.tables.numbers import is_regular, parse_number

# In a table without times, only its label tells a row of totals from a reading with a mistyped number.
_SUMMARY = re.compile(
    r"(?:grand |overall |daily )?(?:(?:sub)?totals?|summ?e?|gesamt|mean|average|avg|mittel(?:wert)?|median|range|count"
    r"|m(?:in|ax)(?:imum|ima)?|st(?:d|andard)?[ ._]*(?:dev(?:iation)?)?|sd|var(?:iance)?|highest|lowest)"
    r"(?: values?)?[.:]?",
    re.I,
)
_DIGIT = re.compile(r"\d").search


class Shape:
    """What the readings of a table look like, from the `usual` kinds of their cells and a sample of its rows.

    Attributes:
        usual: The kind of each column.
        typical: A row that is surely a reading.
        stamps: The columns that place a row: times, and numbers that advance evenly.
        numbers: The other columns in which a typical reading has a number.
        timed: Whether nearly every reading has its stamps.
        words: For each column of text or of nothing, the words that readings have in it.
    """

    def __init__(self, usual: str, typical: Row, sample: Sequence[Row], delimiter: str | None) -> None:
        self.usual, self.typical, self.spaced = usual, typical, delimiter == " "
        filled = [j for j, kind in enumerate(typical.kinds[: len(usual)]) if kind in "tn" and usual[j] in "tn"]
        alike = [row for row in sample if row.kinds == typical.kinds]
        leading = [0] if "t" in usual else filled[:2]
        self.stamps = [j for j in filled if usual[j] == "t" or (j in leading and _advances(alike[:50], j))]
        self.numbers = [j for j in filled if j not in self.stamps] or filled or [0]
        # From the first such row to the last, as settings and totals lie outside.
        inner = [row for row in sample if alike and alike[0].at <= row.at <= alike[-1].at]
        full = [row for row in inner if self._count(row) == len(self.numbers)]
        self.timed = bool(self.stamps) and sum(map(self._is_stamped, full)) >= 0.9 * len(full)
        self.words = {j: {str(row.cells[j]) for row in full if row.kind(j) == "w"} for j in range(len(usual))}
        self._repeated = {j for j, words in self.words.items() if 2 * len(words) <= len(full)}
        # The readings themselves may be labelled `min` and `max`.
        cells = ((j, row.cells[j]) for row in sample[4:-12] for j, kind in enumerate(row.kinds) if kind == "w")
        self._statistics = {j for j, cell in cells if usual[j : j + 1] != "t" and _SUMMARY.fullmatch(str(cell).strip())}

    def doubtful(self, grid: Grid, places: range) -> list[int]:
        """The rows that need a closer look. Most are cleared at a glance, as they end their values in digits."""
        if grid.delimiter is None:  # A sheet's cells are not all text.
            return list(places)
        columns, width = self.stamps + self.numbers, len(self.typical.cells)
        first, last = min(self.stamps or columns), max(columns)
        ends = {*"0123456789", *(self.typical.cells[j][-1:] for j in (first, last))}
        return [
            at
            for at, cells in zip(places, grid.rows[places.start : places.stop], strict=True)
            if len(cells) != width or cells[first][-1:] not in ends or cells[last][-1:] not in ends
        ]

    def asides(self, grid: Grid, places: Iterable[int]) -> Iterator[int]:
        """The rows that are no readings, wherever they stand."""
        for at in places:
            cells = grid.rows[at]
            # It is quicker to see that a row has most of its numbers, and no word for its time, than to read it.
            if len(cells) > max(self.stamps + self.numbers):
                digits = sum(bool(_DIGIT(str(cells[j]))) for j in self.numbers)
                if 2 * digits > len(self.numbers) and all(cells[j] == "" or _DIGIT(str(cells[j])) for j in self.stamps):
                    continue
            if self._is_aside(grid.row(at)):
                yield at

    def settings(self, grid: Grid, places: range) -> list[int]:
        """The rows above the first reading that hold settings, though they may have a number in every column."""

        def is_setting(row: Row) -> bool:
            labelled = not self._is_stamped(row) and self._is_labelled(row) if self.timed else self._is_setting(row)
            return labelled or self._is_aside(row)

        return [row.at for row in itertools.takewhile(is_setting, _filled(grid, places))]

    def footer(self, grid: Grid, places: range) -> int:
        """Where the totals, legends and notes below the last reading begin."""
        start = places.stop
        for row in _filled(grid, reversed(places)):
            misfits, count = self._misfits(row), self._count(row)
            narrow = len(row.cells) < len(self.usual)
            parted = grid.numbers[row.at] > grid.numbers[row.at - 1] + 1 or is_blank(grid.rows[row.at - 1])
            first = str(row.cells[0]).strip()
            tally = first.endswith(":") or (narrow and len(row.cells) == 1 and " " in first and row.kinds != "t")
            if self._is_summary(row) or self._is_aside(row) or (tally and len(self.usual) > 1):
                start = row.at
            elif "t" in self.usual and self._is_stamped(row):
                break
            elif misfits and len(self.usual) > 1:
                phrase = not count_values(row.kinds) and (len({row.cells[j] for j in misfits}) > 1 or " " in first)
                if narrow or parted or phrase or (self.timed and self._is_labelled(row)):
                    start = row.at
            elif self.timed and "t" in self.usual:
                start = row.at if (parted and narrow) or self._is_labelled(row) else start
            elif count and not narrow:
                break
        return start

    def _is_aside(self, row: Row) -> bool:
        """Whether a row has what no reading has, and also lacks most of what every reading has."""
        misfits, count, wanted = self._misfits(row), self._count(row), len(self.numbers)
        unstamped = self.timed and not self._is_stamped(row)
        if unstamped and self._is_summary(row):
            return True
        last = max(self.stamps + self.numbers)
        narrow = len(row.cells) <= last
        only_words = narrow and "w" in row.kinds and not count_values(row.kinds)
        if not (misfits or only_words or self._strangers(row)) or 2 * count > wanted:
            return False
        if unstamped and (narrow or "t" in self.usual or not count):
            return True
        if 2 * count == wanted:
            return False
        if narrow or not misfits:
            return narrow and bool(misfits or not (self.stamps and self._is_stamped(row)))
        # As wide as a reading, it may be one whose sensors failed. A status line ends early, or runs on.
        blanks = last + 1 - len(row.kinds.rstrip("."))
        sentence = bool(re.search(r"\w[ :]", str(row.cells[misfits[0]]).strip()))
        sentence_cut = self.spaced and len({row.cells[j] for j in misfits}) > 2
        starts = all(row.kind(j) != "n" for j in self.numbers if j < misfits[0])
        overruns = not is_blank(row.cells[len(self.typical.cells) :]) and not count
        return starts and (blanks > 1 or (blanks == 1 and sentence and not count) or sentence_cut or overruns)

    def _is_labelled(self, row: Row) -> bool:
        """Whether a row has a word that no reading has, and that is no mistyped time or number."""
        misfits = [j for j in self._misfits(row) if j in self.stamps and row.kind(j) == "w"]
        new = [j for j in misfits if str(row.cells[j]) not in self.words[j]]
        return any(len(re.findall(r"\d", str(row.cells[j]))) < 2 for j in new) or bool(self._strangers(row))

    def _is_setting(self, row: Row) -> bool:
        """Without times to go by, a setting has a label of its own, something beside it, and few numbers."""
        relabelled = any(len(self.words[j]) == 1 for j in self._strangers(row))
        filled = len(row.kinds) - row.kinds.count(".")
        return relabelled and filled > 1 and 2 * self._count(row) < len(self.numbers)

    def _is_summary(self, row: Row) -> bool:
        labels = ((j, str(cell)) for j, cell in enumerate(row.cells[: len(self.usual)]) if row.kind(j) == "w")
        return any(_SUMMARY.fullmatch(label.strip()) and j not in self._statistics for j, label in labels)

    def _is_stamped(self, row: Row) -> bool:
        return all(row.kind(j) == self.usual[j] for j in self.stamps)

    def _count(self, row: Row) -> int:
        return sum(row.kind(j) in "tn" for j in self.numbers)

    def _misfits(self, row: Row) -> list[int]:
        """The columns of values in which a row has something of another kind."""
        columns = (j for j, kind in enumerate(self.usual) if kind in "tn" and row.kind(j) != ".")
        return [j for j in columns if row.kind(j) != self.usual[j]]

    def _strangers(self, row: Row) -> list[int]:
        """The columns of a few labels, or of none, in which a row has another."""
        columns = (j for j in self._repeated if self.usual[j] not in "tn" and row.kind(j) == "w")
        return [j for j in columns if str(row.cells[j]) not in self.words[j]]


def _filled(grid: Grid, places: Iterable[int]) -> Iterator[Row]:
    return map(grid.row, itertools.islice((at for at in places if not is_blank(grid.rows[at])), SAMPLE))


def _advances(rows: Sequence[Row], column: int) -> bool:
    steps = np.diff(np.array([parse_number(str(row.cells[column]).replace(",", "."), ".") for row in rows], float))
    return len(rows) >= ENOUGH and (is_regular(steps) or is_regular(-steps))
