"""Simulates a block of trials, runs a method on them and scores it."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmatch.host.match import match, runs_on_host
from jaxmatch.host.methods import METHODS, Method
from jaxmatch.host.options import takes
from jaxmatch.host.sweep.devices import chosen_platform, map_trials, thread_count
from jaxmatch.host.sweep.plan import RESULTS, Job, Plan
from jaxmatch.host.threads import map_threads
from jaxmatch.metrics import mse_A, recovery_fraction
from jaxmatch.model import Instance, random_system, simulate
from jaxmatch.results import Status

# The entries of a chunk's largest array: what fits in a core's cache, and what keeps an accelerator busy.
_CPU_ENTRIES, _ACCELERATOR_ENTRIES = 160_000, 2**24
_LONGEST_DENSE_ASSIGNMENT = 800


class _Found(NamedTuple):
    """As much of an estimate as its score needs."""

    order: Any
    status: Any
    A: Any
    confidence: Any


def chunk_width(job: Job) -> int:
    """The most trials that a device takes at once."""
    if _on_host(job):
        return 1
    entries = job.T * max(job.T, job.d) * (min(job.T, 64) if job.method.has_confidence else 1)
    return _width(2 * entries if _projects(job) else entries)


def run_trials(plan: Plan, job: Job, width: int, rows: np.ndarray) -> np.ndarray:
    """A line of `RESULTS` for each row."""
    values, results = plan.values(rows), np.empty((len(rows), len(RESULTS)))
    wide = plan.needs_float64(values["theta"])
    for x64 in np.unique(wide).tolist():
        dtype, these = np.float64 if x64 else np.float32, wide == x64
        traced = {name: values[name][these].astype(dtype) for name in plan.traced if name != "seed"}
        seeds = np.column_stack([np.full(len(rows), plan.base_seed), values["seed"]])[these].astype(np.uint32)
        # `auto` changes the warning filters, and its threads may restore them out of turn.
        with jax.enable_x64(x64), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            results[these] = _run(job, width, seeds, traced)
    return results


def _run(job: Job, width: int, seeds: np.ndarray, traced: dict[str, np.ndarray]) -> np.ndarray:
    theta, sigma = traced.pop("theta"), traced.pop("sigma")
    shape = job.d, job.T, job.kind
    key, A, data = map_trials(draw_trial, shape, (seeds, theta, sigma), _width(job.d * max(job.T, job.d) // 2))
    options = {name: column for name, column in traced.items() if takes(job.method, name)}
    problems = key, data.x, data.y, A if job.known_A else None, sigma if job.known_sigma else None, options
    if _on_host(job):
        each = map_threads(
            lambda n: _match(job, jax.tree.map(lambda z: z[n], problems)), range(len(seeds)), thread_count()
        )
        found = jax.tree.map(lambda *fields: np.stack(fields), *each)
    else:
        found = map_trials(estimate, (job.method, job.options), problems, width, wide_vectors=_projects(job))

    ok, nothing = found.status == Status.OK, np.full(len(seeds), np.nan)
    error = nothing if job.known_A or found.A is None else mse_A(found.A.astype(np.float64), A)
    confidence = nothing if found.confidence is None else found.confidence.mean(axis=1, dtype=np.float64)
    recovery = np.where(ok, recovery_fraction(found.order, data.order), 0)
    return np.column_stack([recovery, np.where(ok, error, np.nan), ~ok, confidence])


def draw_trial(d: int, T: int, kind: str, trial: Any) -> tuple[Array, Array, Instance]:
    """For `((base_seed, seed), theta, sigma)`: the bits of the method's key, the system matrix and the data."""
    (base_seed, seed), theta, sigma = trial
    system_key, data_key, method_key = jax.random.split(jax.random.fold_in(jax.random.key(base_seed), seed), 3)
    A = random_system(system_key, d, theta, kind)
    return jax.random.key_data(method_key), A, simulate(data_key, A, T, sigma)


def estimate(method: Method, static: tuple[tuple[str, Any], ...], problem: Any) -> _Found:
    """One trial of a method that has a pure function."""
    key, x, y, A, sigma, options = problem
    found = method.estimate(jax.random.wrap_key_data(key), x, y, A, sigma, **dict(static), **options)
    return _Found(found.order, found.status, getattr(found, "A", None), getattr(found, "confidence", None))


def _match(job: Job, problem: Any) -> _Found:
    _, x, y, A, sigma, options = problem
    blank = _Found(np.full(job.T, -1), Status.FAILED, np.full((job.d, job.d), np.nan), np.full(job.T, np.nan))
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return blank
    found = vars(match(x, y, job.method.name, A=A, sigma=sigma, **dict(job.options), **options)) | {"status": Status.OK}
    return blank._replace(**{name: found[name] for name in _Found._fields if found[name] is not None})


def _projects(job: Job) -> bool:
    """Dykstra's rounds keep a transposed copy of the matrix, and alone gain from AVX-512."""
    return "projection_steps" in job.method.options


def _on_host(job: Job) -> bool:
    short = job.method is METHODS["assignment"] and job.T <= _LONGEST_DENSE_ASSIGNMENT
    return runs_on_host(job.method, dict(job.options)) and not short


def _width(entries: int) -> int:
    on_cpu = (chosen_platform() or jax.default_backend()) == "cpu"
    budget, most = (_CPU_ENTRIES, 64) if on_cpu else (_ACCELERATOR_ENTRIES, 1024)
    return 2 ** int(np.log2(np.clip(budget // max(entries, 1), 1, most)))
