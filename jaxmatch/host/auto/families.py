"""The families of noise models that `auto` chooses from. Each fits itself to draws of the order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxmatch.host.auto.learned import Guide, fit_learned
from jaxmatch.host.auto.problem import Problem
from jaxmatch.posterior.cvar import Cvar, cvar_model, fit_cvar, uses_noise
from jaxmatch.posterior.noise import NoiseModel


class Fit(NamedTuple):
    model: NoiseModel
    parameters: float  # Fitted to `y`. Each flatters the evidence by about one nat (Akaike).
    cvar: Cvar | None = None


class Family(NamedTuple):
    name: str
    fit: Callable[[np.ndarray, Fit | None], Fit]
    handicap: float  # The evidence, in nats, by which it must beat plain assignment.
    caution: float = 0.0  # For `pass_messages`.


def plain_family(problem: Problem, calibrated: bool = True) -> Family:
    """Independent noise of one size, for which assignment gives the likeliest order.

    An offset and a common gain do not change that order. They are fitted unless the sensors are `calibrated`.
    """
    d = problem.x.shape[1]
    problem = problem._replace(A=np.zeros((d, d)), sigma=None)
    if calibrated:
        return _cvar(problem, "assignment", 0.0)
    level, mean = problem.x - problem.x.mean(axis=0), np.nanmean(problem.y, axis=0)

    def fit(steps: np.ndarray, last: Fit | None) -> Fit:
        seen = problem.residual_steps(np.broadcast_to(mean, level.shape), steps)[1]
        gain = max(np.nansum(seen * level) / (np.sum(~np.isnan(seen) * level**2) + 1e-300), 0.0)
        adjusted = problem._replace(x=mean + gain * level, doubt=gain**2 * problem.doubt)
        found = _cvar(adjusted, "assignment", 0.0).fit(steps, last)
        return found._replace(parameters=found.parameters + d + 1)

    return Family("assignment", fit, 3.0)


def cvar_family(problem: Problem) -> Family:
    return _cvar(problem, "cvar", 0.0 if problem.A is None else -3.0)


def learned_family(problem: Problem, guide: Guide) -> Family:
    return Family("learned", lambda steps, _: Fit(*fit_learned(problem, guide, steps)), 3.0, caution=0.5)


def _cvar(problem: Problem, name: str, handicap: float) -> Family:
    x, d = problem.x, problem.x.shape[1]

    def fit(steps: np.ndarray, last: Fit | None) -> Fit:
        before, after = problem.residual_steps(x, steps)
        cvar = fit_cvar(x, before, after, problem.A, problem.sigma, last.cvar if last else None)
        cvar = cvar._replace(sigma=np.maximum(cvar.sigma, problem.resolution.min()))
        parameters = float(problem.sigma is None)
        if last and uses_noise(x):
            leverage = np.sum((np.nan_to_num(before) @ cvar.dynamics.slack.T) ** 2, axis=-1) / cvar.sigma**2
            parameters += d * np.minimum(leverage, 1).sum(axis=1).mean()
        return Fit(cvar_model(x, problem.doubt, cvar), parameters, cvar)

    return Family(name, fit, handicap)
