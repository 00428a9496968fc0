"""The caller's problem in canonical form, and the alignments of its two series that the search may try."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine.decision import Solvers
from jaxmatch.engine.series import Series, inverse, look_up, prepare, steps_between
from jaxmatch.engine.settings import Settings
from jaxmatch.host.auto.solvers import sparse_solvers


class Alignment(NamedTuple):
    """A hypothesis about how the series line up: a window, a stride or a frame. `series` has only those `times`."""

    series: Series
    times: np.ndarray
    log_prior: float = 0.0
    stride: float = 1.0

    @property
    def solvers(self) -> Solvers:
        return sparse_solvers(self.series)


@dataclasses.dataclass(frozen=True)
class Problem:
    """`position` is each row's place in the file, and `known` its time or -1."""

    x: np.ndarray
    y: np.ndarray
    settings: Settings
    position: np.ndarray
    known: np.ndarray
    band: tuple[int, int] | None
    stamps: np.ndarray | None
    A: np.ndarray | None
    sigma: np.ndarray | None
    file_order: bool  # Whether the order of the file may be used.
    tick: Callable[[], object]  # Called after each run of EM.
    log_prior: float = 0.0  # Of the frame that the two series are in.

    def series_at(self, times: np.ndarray) -> Series:
        """The engine's problem with the reference at these times alone."""
        settings = self.settings
        if len(times) < len(self.x) or len(times) > 2 * settings.long_series:
            # A window's vacant times are all at its ends, and a long series cannot afford the slots.
            settings = dataclasses.replace(settings, remembered_steps=0)
        gap = None if self.stamps is None or len(times) < 2 else steps_between(self.stamps[times], settings)
        gap = None if gap is None or gap.max() == 1 else gap
        known = look_up(inverse(times, len(self.x)), self.known)
        series = prepare(self.x[times], self.y, settings, gap=gap, band=self.band, position=self.position, known=known)
        return series._replace(A=self.A, sigma=self.sigma)

    def whole(self) -> Alignment:
        every = np.arange(len(self.x))
        return Alignment(self.series_at(every), every, self.log_prior)

    def holds_known_rows(self, times: np.ndarray) -> bool:
        return bool(np.isin(self.known[self.known != NO_ROW], times).all())
