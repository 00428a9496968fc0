"""A function of the caller's own as a method of `match` and `sweep`."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import jax

from jaxmatch.estimators import PROBLEM, as_estimate, call, is_soft, roles
from jaxmatch.host.methods import ALTERNATION, Method, relax
from jaxmatch.results import Estimate


def keywords(method: Method) -> dict[str, Any]:
    """The function's parameters that a caller may set, with their defaults."""
    series = [name for role, name in roles(method.function).items() if role != "A"]
    return {name: default for name, default in method.parameters.items() if name not in (*PROBLEM, *series)}


def check_needs(method: Method, known_A: bool, known_sigma: bool, options: Collection[str]) -> None:
    """Refuses a function with a parameter that would get no value."""
    taken = roles(method.function, options)
    estimated = not known_A and _is_required(method, taken.get("A"))  # Algorithm 2 has a sigma to give.
    if _is_required(method, taken.get("sigma")) and not (known_sigma or estimated):
        raise ValueError(f"{method.name!r} needs sigma, which is not known; give it, or give the function a default")
    for name in method.parameters:
        if _is_required(method, name) and name not in (*taken.values(), *options):
            raise ValueError(f"{method.name!r} needs a value for {name!r}; give it as an option")


def estimate(method: Method, problem: dict[str, Any], options: dict[str, Any]) -> Estimate:
    """Runs the function. One that needs an A that is not known runs inside Algorithm 2."""
    x, y, rounding = problem["x"], problem["y"], options.get("rounding", "scipy")
    ours = ("rounding", *ALTERNATION) if method.relaxation else ("rounding",)
    theirs = {name: value for name, value in options.items() if name in method.parameters or name not in ours}
    name_of_A = roles(method.function, theirs).get("A")

    if name_of_A is None or (problem["A"] is None and not _is_required(method, name_of_A)):
        found = call(method.function, problem, theirs)
        if name_of_A is None or not is_soft(found):
            return as_estimate(found, x, y, rounding)
    # As a pytree, so that the arrays in it are traced on their way through the algorithms.
    solver = jax.tree_util.Partial(_solve, method.function, problem["key"], problem["sigma"], theirs)
    return relax(solver, problem, {name: value for name, value in options.items() if name in ours})


def _solve(
    function: Callable[..., Any],
    seed: Any,
    known: Any,
    options: dict[str, Any],
    x: Any,
    y: Any,
    A: Any,
    sigma: Any = None,
) -> Any:
    return call(function, {"key": seed, "x": x, "y": y, "A": A, "sigma": sigma if known is None else known}, options)


def _is_required(method: Method, name: str | None) -> bool:
    return name is not None and method.parameters.get(name, inspect.Parameter.empty) is inspect.Parameter.empty
