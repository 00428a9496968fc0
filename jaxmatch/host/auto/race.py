"""Runs the families of noise models against each other, and keeps the one with the most evidence."""

from collections.abc import Callable

import numpy as np

from jaxmatch.host.auto.families import cvar_family, learned_family, plain_family
from jaxmatch.host.auto.learned import guide_of
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.starts import learned_metric_order
from jaxmatch.host.auto.track import Track
from jaxmatch.host.auto.unrelated import foreign_costs, independent_score, path_score

_SWEEPS = 10
_LEAST_ROWS_TO_LEARN = 12
_FIRST_TURNOVER = 0.02
# Calling a row foreign must gain this many nats, or the outliers of real noise would be thrown out.
_GAIN_PER_FOREIGN_ROW = 2.5


class Race:
    def __init__(self, problem: Problem, tick: Callable[[], object]) -> None:
        self.problem, self.tick = problem, tick
        self.foreign_cost = foreign_costs(problem)
        self.independent_score = independent_score(problem, self.foreign_cost)
        self.size = min(problem.shape)

    def winner(self, plain_order: np.ndarray) -> Track:
        problem, cost = self.problem, self.foreign_cost
        tracks = [Track(problem, family(problem), plain_order, cost) for family in (cvar_family, plain_family)]
        if self.size >= _LEAST_ROWS_TO_LEARN:
            guide = guide_of(problem)
            order = learned_metric_order(problem, guide.base, plain_order, 6 if self.size <= 4000 else 0)
            tracks.append(Track(problem, learned_family(problem, guide), order, cost))
        leader = self._run(tracks)
        if len(tracks) > 2 and leader is not tracks[2]:
            # The simpler model may have found an order that the richer one can build on.
            tracks[2] = Track(problem, tracks[2].family, leader.best_order(leader.beliefs.marginals), cost)
            leader = self._run(tracks)

        def loosened(track: Track) -> Track:
            return track.branch(turnover=_FIRST_TURNOVER * self.size, scores=(-np.inf,))

        probe = loosened(leader)
        self.advance(probe)
        if probe.score < leader.score + 1 + _GAIN_PER_FOREIGN_ROW / 2 * probe.foreign_rows:
            return leader
        loose = self._run([probe if track is leader else loosened(track) for track in tracks], leader.score)
        return loose if loose.score > leader.score + 3 + _GAIN_PER_FOREIGN_ROW * loose.foreign_rows else leader

    def unrelated_score(self, winner: Track) -> float:
        """The evidence that `y` follows only itself: its rows are independent, or form a path of their own."""
        if self.size < _LEAST_ROWS_TO_LEARN or self.problem.reach < self.problem.shape[1]:
            return self.independent_score
        order = winner.branch(turnover=0.0).best_order(winner.beliefs.marginals)
        return max(self.independent_score, path_score(self.problem, self.foreign_cost, order))

    def advance(self, track: Track) -> None:
        track.step(_SWEEPS)
        self.tick()

    def _run(self, tracks: list[Track], rival: float = -np.inf) -> Track:
        """Steps each track until it stalls, or lags by more than it can be expected to make up."""
        while True:
            best = max(rival, *(track.score if track.scores else -np.inf for track in tracks))
            running = [track for track in tracks if self._is_promising(track, best)]
            if not running:
                return max(tracks, key=lambda track: track.score)
            for track in running:
                self.advance(track)

    def _is_promising(self, track: Track, best: float) -> bool:
        scores = track.scores
        if len(scores) < 2:
            return not scores or best - scores[0] < 3 * self.size + 30
        if len(scores) >= (14 if self.size <= 4000 else 6):
            return False
        pace = max(np.abs(np.diff(scores[-3:])))
        return pace > 0.3 + 0.004 * self.size and best - track.score < 4 * pace
