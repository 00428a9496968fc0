"""Runs the families of noise models against each other, and keeps the one with the most evidence."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxmatch.host.auto.families import Family, cvar_family, learned_family, plain_family
from jaxmatch.host.auto.learned import guide_of
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.starts import learned_metric_order
from jaxmatch.host.auto.track import Track
from jaxmatch.host.auto.unrelated import foreign_costs, independent_score, path_score
from jaxmatch.host.threads import map_threads

_SWEEPS = 10
_LEAST_ROWS_TO_LEARN = 12
_LONG = 4000  # Past this many rows, fewer models and rounds are tried.
_SHORT = 100
# Levels of certainty: too low to tell foreign rows, too high for chance, and too high for another start to add much.
_VAGUE, _SURE, _SETTLED = 0.5, 0.95, 0.995
_FIRST_TURNOVER, _TRIMMED = 0.02, 0.2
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
        families = [cvar_family(problem), plain_family(problem)]
        if _LEAST_ROWS_TO_LEARN <= self.size <= _LONG and problem.looks_uncalibrated:
            families.append(plain_family(problem, calibrated=False))
        tracks = [Track(problem, family, plain_order, cost) for family in families]
        if problem.explosive:
            return self._run(tracks)
        if self.size < _LEAST_ROWS_TO_LEARN:
            return self._with_turnover(self._run(tracks), families[0])

        guide = guide_of(problem)
        learned = learned_family(problem, guide)
        order = learned_metric_order(problem, guide.base, plain_order, 6 if self.size <= _LONG else 0)
        if np.array_equal(order, plain_order):
            self.advance(tracks)
            if min(track.certainty for track in tracks) > _SETTLED:
                return self._with_turnover(self._run(tracks), families[0])
        leader = self._run([*tracks, Track(problem, learned, order, cost)])
        if leader.family is not learned and leader.certainty < _SETTLED:
            # The simpler model may have found an order that the richer one can build on.
            leader = self._run([leader, Track(problem, learned, leader.best_order(leader.beliefs.marginals), cost)])
        return self._with_turnover(leader, families[0])

    def _with_turnover(self, leader: Track, cvar: Family) -> Track:
        """The leader, unless it pays to say that rows were lost and foreign ones took their places."""

        def margin(track: Track) -> float:
            return track.score - leader.score - _GAIN_PER_FOREIGN_ROW * track.foreign_rows

        if leader.certainty < _VAGUE:
            return leader
        probes = [leader.branch(turnover=_FIRST_TURNOVER * self.size, scores=(-np.inf,))]
        if leader.family.name == "learned" and self.size <= _LONG:
            # Its heavy tails can absorb foreign rows, so start afresh without the pairs that fit worst.
            order = leader.order_without_worst(_TRIMMED)
            fresh = (Track(self.problem, family, order, self.foreign_cost) for family in (cvar, leader.family))
            probes = [track.branch(turnover=_TRIMMED / 2 * self.size) for track in fresh]
        self.advance(probes)
        self.advance([probe for probe in probes if len(probe.scores) == 1 and probe.score > leader.score - self.size])
        hopeful = [probe for probe in probes if margin(probe) + _GAIN_PER_FOREIGN_ROW / 2 * probe.foreign_rows > 1]
        if not hopeful:
            return leader
        loose = self._run(hopeful, leader.score)
        return loose if margin(loose) > 3 and loose.score > self.unrelated_score(loose) else leader

    def unrelated_score(self, winner: Track) -> float:
        """The evidence that `y` follows only itself: its rows are independent, or form a path of their own."""
        if self.size < _LEAST_ROWS_TO_LEARN or self.problem.reach < self.problem.shape[1]:
            return self.independent_score
        if winner.certainty > _SURE and winner.score > self.independent_score + self.size:
            return self.independent_score  # A path threaded by chance leaves far more doubt.
        order = winner.branch(turnover=0.0).best_order(winner.beliefs.marginals)
        return max(self.independent_score, path_score(self.problem, self.foreign_cost, order))

    def advance(self, tracks: Sequence[Track]) -> None:
        """One round for each. Side by side pays unless rounds are very short, or fill the cores alone."""
        threads = 2 if _SHORT <= self.size <= _LONG else 1
        map_threads(lambda track: track.step(_SWEEPS), tracks, threads)
        self.tick()

    def _run(self, tracks: list[Track], rival: float = -np.inf) -> Track:
        """Steps each track until it stalls, or lags by more than it can be expected to make up."""
        while True:
            best = max(rival, *(track.score if track.scores else -np.inf for track in tracks))
            running = [track for track in tracks if self._is_promising(track, best)]
            if not running:
                return max(tracks, key=lambda track: track.score)
            self.advance(running)

    def _is_promising(self, track: Track, best: float) -> bool:
        scores = track.scores
        if len(scores) < 2:
            return not scores or best - scores[0] < 3 * self.size + 30
        if len(scores) >= (14 if self.size <= _LONG else 6):
            return False
        pace = max(np.abs(np.diff(scores[-3:])))
        return pace > 0.3 + 0.004 * self.size and best - track.score < 4 * pace
