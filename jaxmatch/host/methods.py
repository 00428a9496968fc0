"""The one table of methods, for `match`, `sweep` and the command line."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxtyping import Array

from jaxmatch import relax
from jaxmatch.alternating import Solver, alternate, estimate_A_first, relax_and_round
from jaxmatch.assignment import linear_assignment
from jaxmatch.dynamics import estimate_sigma
from jaxmatch.host.series import describe_size
from jaxmatch.posterior import posterior_matching
from jaxmatch.results import Estimate

_ALTERNATION = {"estimate_A": "alternate", "rounds": 5, "start": "random"}


@dataclasses.dataclass(frozen=True)
class Method:
    """An estimator and its limits. `estimate(key, x, y, A, sigma, **options)` is pure; `auto` has none."""

    name: str
    estimate: Callable[..., Estimate] | None
    options: Mapping[str, Any] = dataclasses.field(hash=False)  # With their defaults.
    max_T: int
    max_d: int
    max_cells: int
    flexible: bool = False  # Takes unequal lengths, missing cells and `max_delay`.
    has_confidence: bool = False
    solver: Solver | None = None

    def can_take(self, T: int, d: int) -> bool:
        return self.max_T >= T and d <= self.max_d and T * d <= self.max_cells

    def check_size(self, T: int, d: int) -> None:
        if not self.can_take(T, d):
            able = [name for name in ("auto", "assignment") if METHODS[name].can_take(T, d)]
            advice = f"use method {' or '.join(map(repr, able))}" if able else "no method can, so split the series"
            raise ValueError(
                f"{describe_size(T, d)} are too many for {self.name!r}, whose limits are {self.max_T:,} rows, "
                f"{self.max_d:,} columns and {self.max_cells:,} cells; {advice}"
            )


def find_method(method: str | Solver) -> Method:
    """The method of that name, or Algorithms 1 and 2 around a solver of the caller's own."""
    if callable(method):
        return _relaxation(method)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}, or pass a function")
    return METHODS[method]


def _defaults(function: Callable[..., Any], skip: int) -> dict[str, Any]:
    """The parameters that follow the first `skip`."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    return {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


# Cached, so that the same solver gives the same function and is compiled once.
@functools.lru_cache(maxsize=64)
def _relaxation(solver: Solver, max_T: int = 5000) -> Method:
    def estimate(key: Array, x: Array, y: Array, A: Array | None, sigma: Any, **options: Any) -> Estimate:
        loop = {name: options.pop(name, default) for name, default in _ALTERNATION.items()}
        if loop.pop("estimate_A") == "alternate" and A is None:
            return alternate(key, x, y, sigma, solver, **loop, **options)
        found = estimate_A_first(x, y, solver, **options) if A is None else relax_and_round(x, y, A, solver, **options)
        return found._replace(sigma=estimate_sigma(x, y[found.order], found.A) if sigma is None else sigma)

    name = getattr(getattr(solver, "func", solver), "__name__", type(solver).__name__)
    options = {"rounding": "scipy", **_defaults(solver, 3), **_ALTERNATION}
    return Method(name, estimate, options, max_T, 200, 200 * max_T, solver=solver)


def _assignment(key: Array, x: Array, y: Array, A: Array | None, sigma: Any, **options: Any) -> Estimate:
    return linear_assignment(x, y, **options)


_POSTERIOR_OPTIONS = {name: value for name, value in _defaults(posterior_matching, 5).items() if name != "max_delay"}
METHODS = {
    method.name: method
    for method in (
        Method("assignment", _assignment, _defaults(linear_assignment, 2), 200_000, 10_000, 20_000_000, True),
        *(_relaxation(solver) for solver in (relax.hyperplane, relax.simplex, relax.birkhoff)),
        *(_relaxation(solver, 2000) for solver in (relax.frank_wolfe, relax.admm, relax.lbfgs)),
        Method("posterior", posterior_matching, _POSTERIOR_OPTIONS, 2000, 200, 100_000, True, True),
        Method("auto", None, {}, 100_000, 200, 1_000_000, True, True),
    )
}
