"""Calls a method's function, which may be the caller's own, for `match` and `sweep`."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp

from jaxmatch.alternating import alternate, estimate_A_first, relax_and_round
from jaxmatch.dynamics import estimate_sigma
from jaxmatch.estimators import as_estimate, call, is_soft, roles
from jaxmatch.host.methods import Method
from jaxmatch.objective import in_order
from jaxmatch.results import Estimate


def estimate(method: Method, key: Any, x: Any, y: Any, A: Any, sigma: Any, /, **options: Any) -> Estimate:
    """Runs the method as a pure function. A and sigma may be None."""
    problem = {"key": key, "x": x, "y": y, "A": A, "sigma": sigma}
    if method.own:
        return _estimate_by_own(method, problem, options)
    if method.relaxation:
        return _relax(method, method.function, problem, options)
    return method.function(**{name: problem[name] for name in problem if name in method.parameters}, **options)


def own_result(method: Method, found: Estimate, problem: dict[str, Any], options: dict[str, Any]) -> Any:
    """What a function of the caller's returns, if that is a named tuple with an order; otherwise its `estimate`."""
    if not method.own or (problem["A"] is None and _is_required(method, roles(method.function, options).get("A"))):
        return found
    result = call(method.function, problem, _its_own(method, options))
    return result if "order" in getattr(result, "_fields", ()) and not isinstance(result, Estimate) else found


def r_hat(method: Method, samples: Any, order: Any, options: dict[str, Any]) -> Any:
    """The split R-hat of the built-in sampler's draws, or None for any other method."""
    if samples is None or not method.is_built_in:
        return None
    from jaxmatch.sampling import split_r_hat

    return split_r_hat(samples, order, options.get("chains", method.options["chains"]))


def check_needs(method: Method, known_A: bool, known_sigma: bool, options: Collection[str]) -> None:
    """Refuses a function with a parameter that would get no value."""
    taken = roles(method.function, options)
    estimated = not known_A and _is_required(method, taken.get("A"))  # Algorithm 2 has a sigma to give.
    if _is_required(method, taken.get("sigma")) and not (known_sigma or estimated):
        raise ValueError(f"{method.name!r} needs sigma, which is not known; give it, or give the function a default")
    for name in method.parameters:
        if _is_required(method, name) and name not in (*taken.values(), *options):
            raise ValueError(f"{method.name!r} needs a value for {name!r}; give it as an option")


def _relax(method: Method, solver: Callable[..., Any], problem: dict[str, Any], options: dict[str, Any]) -> Estimate:
    """Algorithm 1 around the solver if A is known, and otherwise Algorithm 2 or "estimate A first"."""
    key, x, y, A, sigma = (problem[name] for name in ("key", "x", "y", "A", "sigma"))
    loop = {name: options.get(name, default) for name, default in method.alternation.items()}
    options = {name: value for name, value in options.items() if name not in loop}
    told = {"sigma": sigma} if sigma is not None and "sigma" in roles(solver) else {}
    if A is not None:
        found = relax_and_round(x, y, A, solver, **told, **options)
    elif loop.pop("estimate_A") == "alternate":
        return alternate(key, x, y, sigma, solver, **loop, **options)
    else:
        found = estimate_A_first(x, y, solver, lags=loop["lags"], **told, **options)
    if found.sigma is not None:
        return found
    return found._replace(
        sigma=estimate_sigma(x, in_order(jnp.asarray(y), found.order), found.A) if sigma is None else sigma
    )


def _estimate_by_own(method: Method, problem: dict[str, Any], options: dict[str, Any]) -> Estimate:
    """A function that needs an A that is not known runs inside Algorithm 2."""
    theirs = _its_own(method, options)
    name_of_A = roles(method.function, theirs).get("A")

    if name_of_A is None or (problem["A"] is None and not _is_required(method, name_of_A)):
        found = call(method.function, problem, theirs)
        if name_of_A is None or not is_soft(found):
            return as_estimate(found, problem["x"], problem["y"], options.get("rounding", "scipy"))
    ours = ("rounding", *method.alternation)
    known = {name: problem[name] for name in ("key", "sigma") if problem[name] is not None}
    # As a pytree, so that the arrays in it are traced on their way through the algorithms.
    solver = jax.tree_util.Partial(_solve, method.function, known, theirs)
    return _relax(method, solver, problem, {name: value for name, value in options.items() if name in ours})


def _its_own(method: Method, options: dict[str, Any]) -> dict[str, Any]:
    """The options for a function of the caller's, without those that are only for the algorithms around it."""
    ours = ("rounding", *method.alternation)
    return {name: value for name, value in options.items() if name in method.parameters or name not in ours}


def _solve(
    function: Callable[..., Any], known: Any, options: dict[str, Any], x: Any, y: Any, A: Any, sigma: Any = None
) -> Any:
    return call(function, {"x": x, "y": y, "A": A, "sigma": sigma} | known, options)


def _is_required(method: Method, name: str | None) -> bool:
    return name is not None and method.parameters.get(name, inspect.Parameter.empty) is inspect.Parameter.empty
