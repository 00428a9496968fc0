"""EM for one family of noise models, with message passing as its E-step."""

import copy
from typing import Self

import jax
import numpy as np
from scipy.special import logit

from jaxmatch._jax import delayed
from jaxmatch.host.auto.delays import slot_delay_costs
from jaxmatch.host.auto.families import Family
from jaxmatch.host.auto.lists import full_lists, list_length, short_lists
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.rounding import best_slots
from jaxmatch.posterior.chain import Chain, step_cost_table
from jaxmatch.posterior.messages import DAMPING, Beliefs, draw_steps, pass_messages
from jaxmatch.posterior.noise import NO_ROW, NoiseModel, innovations

_NO_TURNOVER, _MOST_TURNOVER = 1e-12, 0.4
# Unsettled messages let a row be used twice, which flatters the evidence by up to this many nats.
_DOUBLE_USE = 30.0
_WILD = 25.0  # A mean squared standard innovation.
_MOST_DAMPING = 0.98
# Past this many standard deviations, float32 cannot subtract a prediction accurately.
_FLOAT32_REACH = 1e5


class Track:
    """A family's model and its beliefs about the order, which improve each other round by round."""

    def __init__(self, problem: Problem, family: Family, order: np.ndarray, foreign_cost: np.ndarray) -> None:
        self.problem, self.family, self.order, self.foreign_cost = problem, family, order, foreign_cost
        self.fit = family.fit(np.stack([delayed(order, NO_ROW), order])[:, None], None)
        # How many times have lost their row to a foreign one. At 0, only the difference in length is unmatched.
        self.turnover = 0.0
        self.learns_from = np.ones(len(order), bool)
        # The log evidence after each round, less what the family's freedom would gain by chance.
        self.scores: tuple[float, ...] = ()
        self.damping = DAMPING
        self.delay_cost: np.ndarray | None = None  # Of each `order[t] - t` in the band.
        self.chain: Chain
        self.beliefs: Beliefs

    @property
    def score(self) -> float:
        return max(self.scores[-2:])

    @property
    def rows(self) -> np.ndarray:
        return np.asarray(self.chain.rows)

    @property
    def certainty(self) -> float:
        return float(self.beliefs.marginals.max(axis=1).mean())

    @property
    def foreign_rows(self) -> float:
        """How many more times are believed to have no row than the lengths force."""
        T, N = self.problem.shape
        return float(self.beliefs.marginals[:, -1].sum()) - max(T - N, 0)

    def branch(self, **changes: object) -> Self:
        """A copy that goes its own way."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def step(self, sweeps: int) -> None:
        """One round of EM. If the messages start to oscillate, it is taken back and tried again with more damping."""
        before = vars(self).copy()
        while self._round(round(sweeps * ((1 - DAMPING) / (1 - self.damping)) ** 0.5)) > self._tolerance:
            if not before["scores"] or self.scores[-1] > before["scores"][-1] - self._tolerance:
                return
            vars(self).update(before, damping=1 - (1 - self.damping) / 3)
            if self.damping > _MOST_DAMPING:
                vars(self).update(before, scores=before["scores"] + before["scores"][-1:])
                return

    @property
    def _tolerance(self) -> float:
        return 5 + 0.05 * len(self.order)

    def _round(self, sweeps: int) -> float:
        """An M-step, except at the start, and then an E-step. Returns the charge for rows that are used twice."""
        T, N = self.problem.shape
        if self.scores:
            self._maximise()
        rows, messages = self._lists() if self.scores else self._first_lists()

        turnover = self.turnover or _NO_TURNOVER
        lost_share, foreign = min((max(T - N, 0) + turnover) / T, 1 - 0.5 / T), max(N - T, 0) + turnover
        cost = _cost_table(self.fit.model, self.problem.y, rows, self._lost_costs(lost_share)[:, None, None])
        if self.problem.band and self.delay_cost is not None:
            cost += slot_delay_costs(self.problem.band, rows, self.delay_cost)[:, None]
        self.chain = Chain(rows, cost, (self.foreign_cost - np.log(foreign)).astype(np.float32))
        beliefs = pass_messages(self.chain, np.array(sweeps, np.int32), messages, self.family.caution, self.damping)
        self.beliefs = jax.device_get(beliefs)

        use = np.bincount(rows.ravel() + 1, self.beliefs.marginals.ravel())[1:]
        evidence = float(self.beliefs.log_evidence) + T * np.log1p(-lost_share) - foreign
        overuse = _DOUBLE_USE * float(np.sum(np.maximum(use - 1, 0) ** 2))
        # The reference pins A down, so noise that is matched only vaguely can hardly bend it.
        freedom = self.fit.parameters * (self.certainty**2 if self.family.name == "cvar" else 1)
        self.scores += (np.nan_to_num(evidence - overuse - freedom - self.family.handicap, nan=-np.inf),)
        return overuse

    def best_slots(self, scores: np.ndarray) -> np.ndarray:
        """The slots with the highest total score. Without turnover, as many times as can be get a row."""
        scores = np.array(scores, np.float64)
        if not self.turnover:
            lost = scores[:, -1] * (len(self.order) > len(self.problem.y))
            scores[:, -1] = lost - 100 * (np.ptp(scores) + 1)
        return best_slots(self.rows, scores)

    def best_order(self, scores: np.ndarray) -> np.ndarray:
        return self.rows[np.arange(len(scores)), self.best_slots(scores)]

    def explains(self, order: np.ndarray) -> bool:
        """Whether no step of the order is wildly unlikely for Gaussian noise."""
        steps = innovations(self.fit.model, self.problem.y, order[:, None])
        squares = (steps.seen - steps.expected) ** 2 / (1 + steps.seen_variance + steps.expected_variance)
        return bool(squares.mean(axis=-1).max() < _WILD)

    def order_without_worst(self, share: float) -> np.ndarray:
        """The best order, less that share of its pairs: those that cost most over a foreign row."""
        slots = self.best_slots(self.beliefs.marginals)
        times = np.arange(len(slots))
        order = self.rows[times, slots]
        misfit = np.asarray(self.chain.cost)[times, np.roll(slots, 1), slots] - self.foreign_cost[order]
        return np.where(misfit > np.quantile(misfit[order != NO_ROW], 1 - share), NO_ROW, order)

    def _lost_costs(self, lost_share: float) -> np.ndarray:
        """What it costs each time to have no row."""
        T, N = self.problem.shape
        # Where the reference is blank, nothing can show that a row is foreign.
        forced_share = min(lost_share, (max(T - N, 0) + _NO_TURNOVER) / T)
        return -logit(np.where(self.problem.doubt.all(axis=1), forced_share, lost_share))

    def _maximise(self) -> None:
        T, N = self.problem.shape
        copies = int(np.clip(600 // T, 1, 8))
        uniforms = np.random.default_rng(len(self.scores)).random((2, copies, T), np.float32)
        steps = np.where(self.learns_from, draw_steps(self.chain, self.beliefs, uniforms), NO_ROW)
        if np.any(steps[1] != NO_ROW):
            self.fit = self.family.fit(steps, self.fit)
        # A branch that has just been allowed turnover has no beliefs about it yet.
        if self.turnover and self.foreign_rows > 1e-3:
            self.turnover = min(self.foreign_rows, _MOST_TURNOVER * min(T, N))

    def _first_lists(self) -> tuple[np.ndarray, np.ndarray]:
        if list_length(self.problem) == self.problem.reach:
            rows = full_lists(self.problem)
        else:
            rows = short_lists(self.problem, self.fit.model, self.order, np.empty((len(self.order), 0), int))
        return rows, np.zeros(rows.shape, np.float32)

    def _lists(self) -> tuple[np.ndarray, np.ndarray]:
        old, beliefs = self.rows, self.beliefs
        if list_length(self.problem) == self.problem.reach:
            return old, beliefs.messages
        self.order = self.best_order(beliefs.marginals)
        best = np.argsort(-beliefs.marginals, axis=1)[:, : old.shape[1] // 2]
        favourites = np.take_along_axis(np.where(beliefs.marginals > 2e-3, old, NO_ROW), best, axis=1)
        rows = short_lists(self.problem, self.fit.model, self.order, favourites)
        # A row that stays on a list keeps its message, and a new one starts from its price.
        messages = np.where(rows == NO_ROW, 0, beliefs.prices[rows])
        for row, message in zip(favourites.T, np.take_along_axis(beliefs.messages, best, axis=1).T, strict=True):
            np.copyto(messages, message[:, None], where=(rows == row[:, None]) & (rows != NO_ROW))
        return rows, messages


def _cost_table(model: NoiseModel, y: np.ndarray, rows: np.ndarray, lost_cost: np.ndarray) -> jax.Array:
    steps = innovations(model, y, rows)
    wide = bool(np.abs(steps.expected).max() > _FLOAT32_REACH)
    with jax.enable_x64(wide):
        dtype = np.float64 if wide else np.float32
        inputs = jax.tree.map(lambda z: np.asarray(z, dtype), (steps, model.tail, model.log_scale, lost_cost))
        return step_cost_table(rows, *inputs).astype(np.float32)
