"""`match`: checks the input, picks the precision and runs one method."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmatch.alternating import Solver
from jaxmatch.host.auto import auto
from jaxmatch.host.methods import METHODS, Method, find_method
from jaxmatch.host.options import checked_option, real_number, whole_number
from jaxmatch.host.rounding import assign
from jaxmatch.host.series import as_pair, as_system
from jaxmatch.posterior.candidates import delay_band
from jaxmatch.results import History, Status


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A match, in NumPy arrays. A field is None where the method has none.

    Attributes:
        order: The row of `y` that belongs at each time, or -1 where a time has none.
        unmatched: The rows of `y` that were given no time.
        method: The method's name.
        status: "ok", or "failed" if the numbers overflowed; then `order` is -1 throughout.
        model: The noise model that `auto` chose: "assignment", "cvar" or "learned".
        trusted: False if `auto` finds it likelier that the two series are unrelated.
        confidence: For each time, the probability that `order` is right.
        A: The system matrix, given or estimated.
        sigma: The noise level, given or estimated.
        P: The soft matching, (T, N): a relaxed solution, or posterior marginals.
        objective: A relaxation's objective at the start and after each step.
        history: Algorithm 2's order, A and objective after each round.
        samples: Orders drawn from the posterior.
        best_order: The best order that `posterior` found for the paper's objective.
    """

    order: np.ndarray
    unmatched: np.ndarray
    method: str
    status: str = "ok"
    model: str | None = None
    trusted: bool | None = None
    confidence: np.ndarray | None = None
    A: np.ndarray | None = None
    sigma: float | None = None
    P: np.ndarray | None = dataclasses.field(default=None, repr=False)
    objective: np.ndarray | None = dataclasses.field(default=None, repr=False)
    history: History | None = dataclasses.field(default=None, repr=False)
    samples: np.ndarray | None = dataclasses.field(default=None, repr=False)
    best_order: np.ndarray | None = dataclasses.field(default=None, repr=False)


def match(
    x: Any,
    y: Any,
    method: str | Solver = "auto",
    *,
    A: Any = None,
    sigma: float | None = None,
    max_delay: int | None = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Puts the rows of `y` in the time order of the reference `x`: `y[result.order]` lines up with `x`.

    Args:
        x: The reference, (T, d): an array, nested lists or a DataFrame. NaN is a missing cell.
        y: The shuffled series, (N, d). The columns of two DataFrames are paired by name.
        method: A method's name, or a solver `f(x, y, A, **options)` that returns a soft matching.
        A: The system matrix, if known. A relaxation is Algorithm 1 with it, and Algorithm 2 without.
        sigma: The noise level, if known.
        max_delay: How many places a row of `y` may be from its time.
        seed: For Algorithm 2's random start and `posterior`'s sampler.
        progress: Whether a long run shows a bar on stderr.
        **options: The method's own, such as `steps` or `gamma`.

    >>> match([0.0, 1.0, 2.0], [2.1, 0.1, 0.9], "assignment").order.tolist()
    [1, 2, 0]
    """
    chosen = find_method(method)
    options = {name: checked_option([chosen], name, value) for name, value in options.items()}
    sigma = None if sigma is None else real_number("sigma", sigma)
    seed = whole_number("seed", seed, 0)
    x, y = as_pair(x, y, chosen.check_size)
    A = None if A is None else as_system(A, x.shape[1])
    if max_delay is not None:
        max_delay = min(whole_number("max_delay", max_delay, 0), len(x) + len(y))

    if runs_on_host(chosen, options):
        band = None if max_delay is None else delay_band(len(x), len(y), max_delay)
        fields = _on_host(chosen, x.astype(np.float64), y.astype(np.float64), A, sigma, band, progress)
    else:
        _check_problem(chosen, x, y, max_delay, options)
        if max_delay is not None:
            options["max_delay"] = max_delay
        fields = _on_device(chosen, x, y, A, sigma, seed, options)
    return Result(unmatched=np.setdiff1d(np.arange(len(y)), fields["order"]), method=chosen.name, **fields)


def runs_on_host(method: Method, options: dict[str, Any]) -> bool:
    """Whether the method works from candidate lists in NumPy, and not as one compiled function."""
    return method.source is None or (method is METHODS["assignment"] and options.get("rounding", "scipy") == "scipy")


def _on_host(
    method: Method,
    x: np.ndarray,
    y: np.ndarray,
    A: np.ndarray | None,
    sigma: float | None,
    band: tuple[int, int] | None,
    progress: bool,
) -> dict[str, Any]:
    if method is METHODS["assignment"]:
        return {"order": assign(x, y, band=band, progress=progress)}
    fields = auto(x, y, A, sigma, band, progress)._asdict()
    fields["trusted"] = fields.pop("related") >= 0.5
    return fields


def _check_problem(
    method: Method, x: np.ndarray, y: np.ndarray, max_delay: int | None, options: dict[str, Any]
) -> None:
    """Refuses what a compiled method cannot do."""
    name, able, equal = repr(method.name), "'auto', 'posterior' or 'assignment'", len(x) == len(y)
    if method is METHODS["assignment"]:
        name, able = f"rounding={options['rounding']!r}", "the default rounding"
        if max(len(x), len(y)) > METHODS["birkhoff"].max_T:
            raise ValueError(f"{name} takes at most {METHODS['birkhoff'].max_T:,} rows; use {able}")
    if not equal and not method.flexible:
        raise ValueError(f"{name} needs equal lengths, but the shapes are {x.shape} and {y.shape}; use {able}")
    if method is not METHODS["posterior"]:
        if np.isnan(x).any() or np.isnan(y).any():
            raise ValueError(f"{name} cannot match on missing cells (NaN); use {able}")
        if max_delay is not None:
            raise ValueError(f"{name} has no max_delay; use {able}")
    if not isinstance(options.get("start", ""), str):
        start = options["start"] = np.asarray(options["start"])
        if start.ndim != 1 or not np.array_equal(np.sort(start), np.arange(len(x))):
            raise ValueError(f"start must be 'random', 'assignment' or a permutation of 0 to {len(x) - 1}")


def _on_device(
    method: Method,
    x: np.ndarray,
    y: np.ndarray,
    A: np.ndarray | None,
    sigma: float | None,
    seed: int,
    options: dict[str, Any],
) -> dict[str, Any]:
    """Works in the series' own precision, and again in float64 if float32 overflows."""
    for dtype in dict.fromkeys([x.dtype, np.dtype(np.float64)]):
        with jax.enable_x64(dtype == np.float64):
            problem = (None if z is None else np.asarray(z, dtype) for z in (x, y, A, sigma))
            estimate = jax.tree.map(np.array, method.estimate(jax.random.key(seed), *problem, **options))
        if estimate.status == Status.OK:
            break
    fields = estimate._asdict() | {"status": Status(int(estimate.status)).name.lower()}
    return fields | {"sigma": None if estimate.sigma is None else float(estimate.sigma)}
