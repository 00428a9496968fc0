"""Simulates a block of trials, runs a method on them and scores it."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch._jax import compiled_or_not, new_call, traced_for
from jaxmatch.host import calling
from jaxmatch.host.match import is_assignment, match, runs_on_host
from jaxmatch.host.methods import Method
from jaxmatch.host.precision import in_precision, platform
from jaxmatch.host.sweep.devices import map_in_turn, map_trials, thread_count
from jaxmatch.host.sweep.own_metrics import arguments_of, measure
from jaxmatch.host.sweep.plan import Job, Plan, is_plain
from jaxmatch.host.sweep.simulators import GENERATOR, Drawn, check_orders, draw
from jaxmatch.host.threads import map_threads
from jaxmatch.metrics import mse_A, recovery_fraction
from jaxmatch.results import Estimate, Status, status_of

# The entries of a chunk's largest array: what fits in a core's cache, and what keeps an accelerator busy.
_CPU_ENTRIES, _ACCELERATOR_ENTRIES = 160_000, 2**24
_LONGEST_DENSE_ASSIGNMENT = 800


class _Found(NamedTuple):
    """As much of an estimate as its score needs."""

    order: Any
    status: Any
    A: Any
    confidence: Any
    r_hat: Any = None
    whole: Any = None  # The method's own result, if a metric needs it.


def chunk_width(job: Job) -> int:
    """The most trials that a device takes at once."""
    if _on_host(job):
        return 1
    entries = job.T * max(job.T, job.d)
    if job.method.first_order:  # Its chain holds a matrix for each time.
        entries *= min(job.T, 64) if job.method.has_confidence else job.T
    if job.method.first_order and job.method.relaxation and job.T <= 64:
        entries //= 4  # The loops of `sinkhorn` have such short turns that a batch pays, even out of the cache.
    return _width(2 * entries if _projects(job) else entries)


def run_trials(plan: Plan, job: Job, chunk: int | None, rows: np.ndarray) -> np.ndarray:
    """A line of `plan.results` for each row. By default the `chunk` suits the device that has the precision."""
    results = np.empty((len(rows), len(plan.results)))
    # A series that may explode soon outgrows float32.
    wide = abs(plan.values(rows)["theta"]) > 1 if plan.dtype is None else np.full(len(rows), plan.dtype == "float64")
    for x64 in np.unique(wide).tolist():
        # `auto` changes the warning filters, and its threads may restore them out of turn.
        with in_precision(x64), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            results[wide == x64] = _run(plan, job, chunk or chunk_width(job), rows[wide == x64])
    return results


def check_simulator(plan: Plan) -> None:
    """Refuses one that has randomness of its own, or an A that a method cannot take, before any trial is run."""
    jobs = list(plan.jobs()) if plan.simulator else []
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The trials will give the same warnings.
        for job in {job.simulated: job for job in reversed(jobs)}.values():
            afresh = (dataclasses.replace(plan, call=new_call, programs={}), plan)
            first, second = (jax.tree.leaves(_draw(each, job, np.array(job.rows[:1]))) for each in afresh)
            if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(first, second, strict=True)):
                raise ValueError(
                    "the simulator gave two results for one key; draw everything from `key`, since a draw from "
                    "np.random is made once, when JAX traces it, and every seed would get the same"
                )
        for job in (job for job in jobs if job.known_A and job.method.first_order):
            if (A := _draw(plan, job, np.array(job.rows[:1]))[1]) is not None:
                job.method.check_lags(A.shape[1:])


def own_in_simulator(plan: Plan, job: Job) -> list[str]:
    """What of the caller's goes into drawing the job's trials."""
    return ["simulator"] if plan.simulator else [name for name, value in job.simulated if not is_plain(value)]


def own_in_method(job: Job) -> list[str]:
    """What of the caller's goes into running the job's method."""
    return [name for name, value in job.options if not is_plain(value)] + ["solver"] * job.method.own


def _inputs(plan: Plan, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """For each row: the base seed with the seed, theta, sigma and the traced options, in the present precision."""
    values = plan.values(rows)
    seeds = np.column_stack([np.full(len(rows), plan.base_seed), values.pop("seed")]).astype(np.uint32)
    floats = {name: z.astype(np.float64 if jax.enable_x64.value else np.float32) for name, z in values.items()}
    return seeds, floats.pop("theta"), floats.pop("sigma"), floats


def _draw(plan: Plan, job: Job, rows: np.ndarray) -> Drawn:
    seeds, theta, sigma, traced = _inputs(plan, rows)
    trials = seeds, theta, sigma, {name: z for name, z in traced.items() if name in plan.simulated}
    static = plan.simulator, job.d, job.T, job.shuffle == "partial", job.simulated
    drawn = _map(plan, own_in_simulator(plan, job), draw, static, trials, _width(job.d * max(job.T, job.d) // 2))
    if plan.simulator:
        check_orders(drawn[2])
    return drawn


def _run(plan: Plan, job: Job, width: int, rows: np.ndarray) -> np.ndarray:
    key, A, data = _draw(plan, job, rows)
    _, _, sigma, traced = _inputs(plan, rows)
    options = {name: z for name, z in traced.items() if plan.gives(job.method, name)}
    problems = key, data.x, data.y, A if job.known_A else None, sigma if job.known_sigma else None, options
    # Only the host's assignment takes missing cells.
    has_gaps = plan.simulator is not None and (np.isnan(data.x).any() or np.isnan(data.y).any())
    truth = {"instance": data, "A": A}
    if _on_host(job) or (has_gaps and runs_on_host(job.method, dict(job.options))):
        each = map_threads(functools.partial(_match, plan, job, (problems, truth)), range(len(rows)), thread_count())
        found, metrics = jax.tree.map(lambda *fields: np.stack(fields), *each)
    else:
        needs_whole = any("estimate" in arguments_of(function) for _, function in plan.metrics)
        static = job.method, (*job.options, *[("shuffle", job.shuffle)] * job.method.can_use("shuffle")), needs_whole
        found = _map(plan, own_in_method(job), estimate, static, problems, width, _projects(job))
        # A program of their own, so that the method's need not be traced anew for them.
        trials, own = truth | {"estimate": found.whole}, [f"metric {name!r}" for name, _ in plan.metrics]
        metrics = (
            _map(plan, own, measure, (plan.metrics, job.label), trials, width) if own else np.empty((len(rows), 0))
        )

    ok, nothing = found.status == Status.OK, np.full(len(rows), np.nan)
    error = nothing if job.known_A or found.A is None or A is None else _error_of_A(found.A, A)
    confidence = nothing if found.confidence is None else found.confidence.mean(axis=1, dtype=np.float64)
    r_hat = nothing if found.r_hat is None else np.where(ok, found.r_hat, np.nan)
    recovery = np.where(ok, recovery_fraction(found.order, data.order), 0)
    return np.column_stack([recovery, np.where(ok, error, np.nan), ~ok, confidence, r_hat, metrics])


def _map(
    plan: Plan, own: list[str], function: Callable[..., Any], static: tuple[Any, ...], trials: Any, *layout: Any
) -> Any:
    """`map_trials`. A function of the caller's is traced anew, or run trial by trial if it cannot be traced."""
    batched = functools.partial(map_trials, function, static, trials, *layout)
    if not own:
        return batched()

    def in_turn() -> Any:
        warnings.warn(f"JAX cannot trace the {' or '.join(own)}, so its trials run one by one", stacklevel=1)
        return map_in_turn(function, static, trials)

    with traced_for(plan.call()):
        return compiled_or_not(functools.partial(batched, programs=plan.programs), in_turn)


def _error_of_A(found: np.ndarray, truth: Any) -> np.ndarray:
    """Summed over the lags. A lag that one of the two lacks counts as a matrix of zeros."""
    both = [A[:, None] if A.ndim == 3 else A for A in (found.astype(np.float64), truth)]
    lags = max(A.shape[1] for A in both)
    return mse_A(*(np.pad(A, ((0, 0), (0, lags - A.shape[1]), (0, 0), (0, 0))) for A in both)).sum(axis=1)


def estimate(method: Method, static: tuple[tuple[str, Any], ...], needs_whole: bool, problem: Any) -> _Found:
    """One trial of a method that has a pure function."""
    key, x, y, A, sigma, traced = problem
    key, options = jax.random.wrap_key_data(key, impl=GENERATOR), dict(static) | traced
    found = calling.estimate(method, key, x, y, A, sigma, **options)
    given = {"key": key, "x": x, "y": y, "A": A, "sigma": sigma}
    whole = calling.own_result(method, found, given, options) if needs_whole else None
    A, confidence, samples = (getattr(found, name, None) for name in ("A", "confidence", "samples"))
    return _Found(found.order, found.status, A, confidence, calling.r_hat(method, samples, found.order, options), whole)


def _match(plan: Plan, job: Job, trials: Any, number: int) -> tuple[_Found, np.ndarray]:
    """One trial of a method that runs on the host, and its metrics."""
    (_, x, y, A, sigma, options), truth = jax.tree.map(lambda z: z[number], trials)
    blank = _Found(np.full(job.T, -1), Status.FAILED, np.full((job.d, job.d), np.nan), np.full(job.T, np.nan))
    # In the paper's model NaN is an overflow. A simulator of the caller's may mean a missing cell.
    if any((np.isinf(z) if plan.simulator else ~np.isfinite(z)).any() or np.isnan(z).all() for z in (x, y)):
        return blank, np.full(len(plan.metrics), np.nan)
    name, options = "assignment" if is_assignment(job.method) else job.method.name, dict(job.options) | options
    with jax.transfer_guard("allow"):  # `match` takes and returns NumPy arrays.
        result = match(x, y, name, A=A, sigma=sigma, shuffle=job.shuffle, **options)
        # Assignment gives a metric the same type at any length.
        whole = Estimate(jax.device_put(result.order), status_of(True)) if is_assignment(job.method) else result
        metrics = measure(plan.metrics, job.label, jax.device_put(truth) | {"estimate": whole}) if plan.metrics else ()
        fields = {name: value for name in ("order", "A", "confidence") if (value := getattr(result, name)) is not None}
        return blank._replace(status=Status.OK, **fields), np.asarray(metrics)


def _projects(job: Job) -> bool:
    """Dykstra's rounds keep a transposed copy of the matrix, and alone gain from AVX-512."""
    return "projection_steps" in job.method.options


def _on_host(job: Job) -> bool:
    short = is_assignment(job.method) and job.T <= _LONGEST_DENSE_ASSIGNMENT
    return runs_on_host(job.method, dict(job.options)) and not short


def _width(entries: int) -> int:
    budget, most = (_CPU_ENTRIES, 64) if platform() == "cpu" else (_ACCELERATOR_ENTRIES, 1024)
    return 2 ** int(np.log2(np.clip(budget // max(entries, 1), 1, most)))
