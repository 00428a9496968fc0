"""Trials of the MLE beside assignment, and the noise level at which half of them are recovered exactly.

With a uniform shuffle and A known, no estimator is exact more often than the MLE. Its chance lies between the share
of trials that are proved and equal to the truth, and the share in which no order found beats the truth.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from matplotlib.axes import Axes
from scipy.stats import binomtest

import jaxmatch as jm
from experiments.output import Settings
from jaxmatch.host.sweep.trials import draw_trial
from jaxmatch.mle import maximum_likelihood
from jaxmatch.plots.style import STYLES

# Less than the defaults, for speed. A weaker search can only widen the bracket.
EFFORT = {"width": 512, "steps": 72}
EXACT = ("assignment", "at least", "at most")
_QUICK_EFFORT = {"width": 4, "steps": 12}
_FIRST_SIGMA, _RATIO, _MOST_STEPS = 0.3, 1.2, 16  # The ladder of noise levels.
_PAST_HALF = 0.17  # The ladder goes on until the shares are this far from a half: over 3 standard errors.
_RESAMPLES = 500


class Cell(NamedTuple):
    kind: str
    theta: float
    d: int = 5
    T: int = 50
    trials: int = 200


def draw_and_solve(settings: Settings, cell: Cell, sigma: float) -> tuple[Array, jm.Instance, Any]:
    """The instances that `sweep` would draw, and their maximum-likelihood orders."""
    cell, effort = (cell._replace(d=2, T=6, trials=4), _QUICK_EFFORT) if settings.quick else (cell, EFFORT)
    A, data = _draw(cell.d, cell.T, cell.kind, jnp.arange(cell.trials), float(cell.theta), float(sigma))
    return A, data, _solve(data.x, data.y, A, **effort)


def trials(settings: Settings, cell: Cell, sigma: float) -> pd.DataFrame:
    """A row for each trial. The columns of `EXACT` say whether it counts as recovered exactly."""
    return pd.DataFrame(jax.device_get(_score(*draw_and_solve(settings, cell, sigma))))


def half_levels(settings: Settings, cell: Cell) -> list[dict[str, Any]]:
    """For each of `EXACT`, the sigma at which its share falls through a half, with a 95% bootstrap interval."""

    @functools.cache
    def rung(step: int) -> np.ndarray:
        return trials(settings, cell, _FIRST_SIGMA * _RATIO**step)[list(EXACT)].to_numpy()

    low = high = 0
    while low > -2 * _MOST_STEPS and rung(low).mean(axis=0).min() < 0.5 + _PAST_HALF:
        low -= 1
    while high < _MOST_STEPS and rung(high).mean(axis=0).max() > 0.5 - _PAST_HALF:
        high += 1
    steps = np.arange(low, high + 1)
    exact = np.stack([rung(step) for step in steps.tolist()]).T

    def level(shares: np.ndarray) -> float:
        return _FIRST_SIGMA * _RATIO ** np.interp(-0.5, -np.minimum.accumulate(shares), steps, np.nan, np.nan)

    draws, found = np.random.default_rng(0).integers(exact.shape[1], size=(_RESAMPLES, exact.shape[1])), []
    for name, outcomes in zip(EXACT, exact, strict=True):
        lowest, highest = np.percentile([level(outcomes[draw].mean(axis=0)) for draw in draws], [2.5, 97.5])
        sigma = level(outcomes.mean(axis=0))
        found.append(cell._asdict() | {"estimator": name, "sigma": sigma, "low": lowest, "high": highest})
    return found


def share(outcomes: pd.Series) -> dict[str, float]:
    """A share with Wilson's 95% interval, which stays honest at 0 and 1."""
    interval = binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci(method="wilson")
    return {"share": outcomes.mean(), "low": interval.low, "high": interval.high}


def draw_bracket(ax: Axes, numbers: pd.DataFrame, x: str, y: str) -> None:
    """Assignment's curve, and the two curves between which the MLE's lies, with their intervals."""
    curves = {name: numbers[numbers["estimator"] == name] for name in EXACT}
    colour = STYLES["mle"][0]
    looks: dict[str, dict[str, Any]] = {
        "assignment": {"label": "assignment", "color": STYLES["assignment"][0], "marker": "o"},
        "at least": {"label": "MLE, at least (proved and true)", "color": colour, "marker": "^"},
        "at most": {"label": "MLE, at most (truth not beaten)", "color": colour, "marker": "v", "linestyle": "--"},
    }
    for name, curve in curves.items():
        errors = np.abs(curve[["low", "high"]].to_numpy().T - curve[y].to_numpy())
        ax.errorbar(curve[x], curve[y], errors, markersize=3.5, elinewidth=0.8, **looks[name])
    ax.fill_between(curves["at least"][x], curves["at least"][y], curves["at most"][y], color=colour, alpha=0.2, lw=0)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _draw(d: int, T: int, kind: str, seeds: Array, theta: Array, sigma: Array) -> tuple[Array, jm.Instance]:
    return jax.vmap(lambda seed: draw_trial(d, T, kind, ((0, seed), theta, sigma))[1:])(seeds)


@functools.partial(jax.jit, static_argnames=("width", "steps"))
def _solve(x: Array, y: Array, A: Array, width: int, steps: int) -> Any:
    return jax.vmap(functools.partial(maximum_likelihood, width=width, steps=steps))(x, y, A)


@jax.jit
@jax.vmap
def _score(A: Array, data: jm.Instance, found: Any) -> dict[str, Array]:
    x, y, truth = data
    assigned = jm.linear_assignment(x, y).order
    return {
        "assignment": jnp.all(assigned == truth),
        "at least": found.proved & jnp.all(found.order == truth),
        "at most": ~(jm.mle_objective(found.order, x, y, A) < jm.mle_objective(truth, x, y, A))
        | jnp.all(found.order == truth),
        "proved": found.proved,
        "assignment's recovery": jnp.mean(assigned == truth),
        "MLE's recovery": jnp.mean(found.order == truth),
    }
