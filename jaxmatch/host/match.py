"""`match`: checks the input, picks the precision and runs one method."""

import dataclasses
import functools
import inspect
from typing import Any

import jax
import numpy as np

from jaxmatch._jax import run_afresh
from jaxmatch.alternating import Solver
from jaxmatch.engine.prepare.series import delay_band, steps_between
from jaxmatch.host.calling import check_needs, estimate, r_hat
from jaxmatch.host.inputs import as_pair, as_system
from jaxmatch.host.known import as_known, checked_against
from jaxmatch.host.methods import FRAMES, METHODS, R_HAT_LIMIT, SHUFFLES, Method, find_method, size_limit
from jaxmatch.host.options import checked_option, one_of, real_number, whole_number
from jaxmatch.host.precision import in_precision
from jaxmatch.host.rounding import assign
from jaxmatch.host.times import as_times, usable_times
from jaxmatch.host.units import units_for
from jaxmatch.results import History, Status


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A match, in NumPy arrays. A field is None where the method has none.

    Attributes:
        order: The row of `y` that belongs at each time, or -1 where a time has none.
        unmatched: The rows of `y` that were given no time.
        method: The method's name.
        status: "ok", or "failed" if the method found no order; then `order` is -1 throughout.
        model: The noise model that `auto` chose: "assignment", "cvar" or "learned".
        trusted: Whether the mean confidence that `auto` has in the rows it placed is 0.5 or more.
        confidence: For each time, the probability that `order` is right.
        A: The system matrix, given or estimated.
        sigma: The noise level, given or estimated.
        P: The soft matching, (T, N): a relaxed solution, or posterior marginals.
        objective: A relaxation's objective at the start and after each step; for `mle`, that of `order`.
        history: Algorithm 2's order, A and objective after each round.
        samples: Orders drawn from the posterior.
        best_order: The best order that `posterior` found for the paper's objective.
        interval: For each time, (T, 2), the first and last step of a span that holds its row's true time with 90%
            probability; -1 where it has no row.
        may_be_shifted: Whether the whole order, one step earlier or later, explains the data about as well.
        window: The first and the last time that have a row.
        stride: The steps of the reference to one row of `y`, where `y` was logged more slowly; otherwise 1.
        map: With an unknown frame, `y[order]` is about `x @ map + offset`.
        offset: See `map`.
        lower_bound: What `mle` has shown that no order's objective can be below, for this `A`.
        proved: Whether that bound meets `objective`, so that `order` is the likeliest.
        notes: What the user should know about this match, in sentences.
        stretches: The runs of four rows or more that `auto` found to be still in order, forwards or backwards,
            (count, 4): the first and the last row of each, and the times of those two. Empty after a uniform shuffle.
        r_hat: For `posterior`, the largest split R-hat over the times. Near 1, the sampler's chains agree.
        evidence: For `auto` and `learned`, the log likelihood of `y` given `x`, summed over orders and penalised for
            the fitted parameters, in nats. Higher is better. None in an unknown frame, or for a series cut into chunks.
        noise: The fitted noise: the parameters of your own `NoiseModel`, or else a dictionary of its `dynamics`,
            (d, d), the typical `scale` matrix of its innovations, (d, d), and their `degrees_of_freedom`.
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
    interval: np.ndarray | None = dataclasses.field(default=None, repr=False)
    may_be_shifted: bool | None = None
    window: tuple[int, int] | None = None
    stride: float | None = None
    map: np.ndarray | None = None
    offset: np.ndarray | None = None
    lower_bound: float | None = None
    proved: bool | None = None
    notes: tuple[str, ...] = ()
    stretches: np.ndarray | None = dataclasses.field(default=None, repr=False)
    r_hat: float | None = None
    evidence: float | None = None
    noise: Any = dataclasses.field(default=None, repr=False)


def match(
    x: Any,
    y: Any,
    method: str | Solver = "auto",
    *,
    A: Any = None,
    sigma: float | None = None,
    max_delay: int | None = None,
    times: Any = None,
    frame: str = "same",
    shuffle: str | None = None,
    known: Any = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Result:
    r"""Puts the rows of `y` in the time order of the reference `x`, so that `y[result.order]` lines up with `x`.

    The default method learns the noise and how much of the file's order is left. It then returns the order with the
    highest expected recovery:

    .. math:: \operatorname*{arg\,max}_{\text{order}} \sum_t p(\text{order}[t] \mid x, y).

    Args:
        x: The reference, (T, d): an array, nested lists or a DataFrame. NaN is a missing cell.
        y: The shuffled series, (N, d). The columns of two DataFrames are paired by name.
        method: A method's name, or a function that returns an order, an `Estimate` or a soft matching. It is given
            whichever of `key`, `x`, `y`, `A` and `sigma` it names, and is traced anew at each call.
        A: The system matrix, (d, d), if known. A relaxation is Algorithm 1 with it, and Algorithm 2 without; it also
            takes one for each lag, (p, d, d).
        sigma: The noise level, if known.
        max_delay: How many places a row of `y` may be from its time.
        times: The reference's times, as numbers or datetimes, where its steps are uneven. They must increase. By
            default, those in a DataFrame's index or time column.
        frame: "unknown" if the columns of `y` are an unknown linear map of those of `x`; their numbers may differ.
        shuffle: "uniform" ignores the order of the rows of `y`. "partial" lets `auto` and `learned` learn how much of
            it is left. By default `auto` does, and `learned` does not.
        known: Each row's position in `x`, or -1 where it is not known, (N,). For `auto`, `learned` and `posterior`.
        seed: For Algorithm 2's random start and `posterior`'s sampler.
        progress: Whether a long run shows a bar on stderr.
        **options: The method's own, such as `steps` or `gamma`.

    Returns:
        A `Result`.

    Raises:
        ValueError: If the input is bad, is past the method's size limits, or needs what the method cannot do.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.9, kind="orthogonal")
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=1.0)
        >>> found = jm.match(x, y)
        >>> found.model, found.trusted, bool(jm.recovery_fraction(found.order, order) > 0.9)
        ('cvar', True, True)
    """
    chosen = find_method(method)
    options = {name: checked_option([chosen], name, value) for name, value in options.items()}
    sigma = None if sigma is None else real_number("sigma", sigma)
    seed, same_frame = whole_number("seed", seed, 0), one_of("frame", frame, FRAMES) == "same"
    shuffle = None if shuffle is None else one_of("shuffle", shuffle, SHUFFLES)
    if chosen.own:
        check_needs(chosen, A is not None, sigma is not None, options)
    if times is not None and not chosen.takes_times:
        raise ValueError(f"{chosen.name!r} takes no times; use 'auto' or 'learned'")
    max_delay = None if max_delay is None else whole_number("max_delay", max_delay, 0)
    if not same_frame and (chosen.source is not None or A is not None or sigma is not None):
        raise ValueError("an unknown frame needs the method 'auto', and takes no A or sigma")
    reference, (x, y) = x, as_pair(x, y, size_limit(chosen, max_delay, same_frame).check_size, same_columns=same_frame)
    A = None if A is None else as_system(A, x.shape[1], lags=True)
    chosen.check_lags(np.shape(A))
    times, notes = (
        (as_times(times, len(x)), ())
        if times is not None
        else usable_times(reference if chosen.takes_times else None, len(x))
    )
    max_delay = None if max_delay is None else min(max_delay, len(x) + len(y))
    if known is not None and not chosen.can_use("known"):
        raise ValueError(f"{chosen.name!r} takes no known times; use 'auto', 'learned' or 'posterior'")
    known = None if known is None else as_known(known, len(x), len(y), max_delay)

    disputed: tuple[str, ...] = ()
    if runs_on_host(chosen, options):
        x, y = x.astype(np.float64, copy=False), y.astype(np.float64, copy=False)
        if chosen.source is None:
            from jaxmatch.host.auto import Given, auto

            told = Given(A, sigma, times, same_frame, known, shuffle != "uniform")
            fields = auto(x, y, told, max_delay, progress)
            if known is not None and np.any(known >= 0):
                free = auto(x, y, told._replace(known=None), max_delay, progress)
                disputed = checked_against(free, fields, x, y, known)
        else:
            band = None if max_delay is None else delay_band(len(x), len(y), max_delay)
            fields = {"order": assign(x, y, band=band, progress=progress)}
    else:
        _check_problem(chosen, x, y, max_delay, options)
        given = {
            "max_delay": max_delay,
            "times": None if times is None else np.cumsum(steps_between(times), dtype=x.dtype),
            "known": known,
            "shuffle": shuffle if chosen.can_use("shuffle") else None,
        }
        options |= {name: z for name, z in given.items() if z is not None}
        units = units_for(chosen, x, A is not None)
        fields = units.restored(_on_device(chosen, units.converted(x, y, A, sigma), seed, options))
        notes += units.notes
        if (statistic := r_hat(chosen, fields.get("samples"), fields["order"], options)) is not None:
            fields["r_hat"] = float(statistic)
    unmatched = np.flatnonzero(np.bincount(fields["order"] + 1, minlength=len(y) + 1)[1:] == 0)
    notes += disputed or tuple(_advice(fields, same_frame, sigma))
    return Result(unmatched=unmatched, method=chosen.name, notes=notes, **fields)


def _advice(fields: dict[str, Any], same_frame: bool, sigma: float | None) -> list[str]:
    notes = []
    if fields.get("status") == "failed":
        notes.append(
            "The method found no order: its numbers were not finite, its soft matching was constant, "
            "or it put a row at two times."
        )
    if fields.get("r_hat", 0) > R_HAT_LIMIT:
        notes.append(
            f"The sampler's chains disagree (split R-hat {fields['r_hat']:.2f}), so the marginals and the confidence "
            "are rough. Ask for more draws, and check A and sigma if you gave them."
        )
    if sigma is not None and fields.get("model") not in (None, "cvar"):
        notes.append(
            f"The model {fields['model']!r} fits better than the paper's with sigma {sigma:g}, which was not used."
        )
    if fields.get("may_be_shifted"):
        notes.append("The whole order may be shifted by a step or two: that explains the data about as well.")
    if fields.get("trusted") is False:
        frame = (
            "If their columns do not correspond, try --frame unknown (frame='unknown')."
            if same_frame
            else "An unknown frame takes many more rows than columns to find."
        )
        notes.append(
            f"The two series look unrelated, or too unlike to match, so this match is not to be trusted. {frame} "
            "Check that they cover the same period, add columns, or give --max-delay if rows are only a little late."
        )
    return notes


def runs_on_host(method: Method, options: dict[str, Any]) -> bool:
    """Whether the method works from candidate lists in NumPy, and not as one compiled function."""
    return method.source is None or (is_assignment(method) and options.get("rounding", "scipy") == "scipy")


def is_assignment(method: Method) -> bool:
    """Whether it is linear assignment, under its name or its function's."""
    return method.source == METHODS["assignment"].source


def _check_problem(
    method: Method, x: np.ndarray, y: np.ndarray, max_delay: int | None, options: dict[str, Any]
) -> None:
    """Refuses what a compiled method cannot do."""
    name, able, equal = repr(method.name), "'auto', 'learned', 'posterior' or 'assignment'", len(x) == len(y)
    if is_assignment(method):
        name, able = f"rounding={options['rounding']!r}", "the default rounding"
        if max(len(x), len(y)) > METHODS["birkhoff"].max_T:
            raise ValueError(f"{name} takes at most {METHODS['birkhoff'].max_T:,} rows; use {able}")
    if not equal and not method.flexible:
        raise ValueError(f"{name} needs equal lengths, but the shapes are {x.shape} and {y.shape}; use {able}")
    if not method.can_use("max_delay"):
        if np.isnan(x).any() or np.isnan(y).any():
            raise ValueError(f"{name} cannot match on missing cells (NaN); use {able}")
        if max_delay is not None:
            raise ValueError(f"{name} has no max_delay; use {able}")
    if method.relaxation and not isinstance(options.get("start", ""), str):
        start = options["start"] = np.asarray(options["start"])
        if start.ndim != 1 or not np.array_equal(np.sort(start), np.arange(len(x))):
            raise ValueError(f"start must be 'random', 'assignment' or a permutation of 0 to {len(x) - 1}")


def _on_device(method: Method, problem: tuple[Any, ...], seed: int, options: dict[str, Any]) -> dict[str, Any]:
    """Runs on (x, y, A, sigma) in the series' own precision, and again in float64 if float32 overflows."""
    if method.source == METHODS["learned"].source:  # An `Estimate` has no room for its evidence and noise.
        method = dataclasses.replace(method, source="jaxmatch.engine.learned:learned_fit")
    foreign = method.own or any(inspect.isfunction(value) for value in options.values())
    run = functools.partial(run_afresh, estimate) if foreign else estimate
    for dtype in dict.fromkeys([problem[0].dtype, np.dtype(np.float64)]):
        with in_precision(dtype == np.float64):
            arrays = (None if z is None else np.asarray(z, dtype) for z in problem)
            found = jax.tree.map(np.array, run(method, jax.random.key(seed), *arrays, **options))
        if found.status == Status.OK:
            break
    fields = found._asdict() | {"status": Status(int(found.status)).name.lower()}
    scalars = ("sigma", "lower_bound", "proved", "evidence")
    return fields | {name: fields[name].item() for name in scalars if fields.get(name) is not None}
