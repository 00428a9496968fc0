"""`sweep`: works through a plan block by block."""

import contextlib
import dataclasses
import functools
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike
from tqdm import tqdm

from jaxmatch.alternating import Solver
from jaxmatch.host.methods import R_HAT_LIMIT
from jaxmatch.host.options import one_of, whole_number
from jaxmatch.host.sweep.arguments import make_plan
from jaxmatch.host.sweep.devices import gather, map_processes
from jaxmatch.host.sweep.plan import Plan
from jaxmatch.host.sweep.simulators import Simulator
from jaxmatch.host.sweep.store import Store, locked
from jaxmatch.host.sweep.trials import check_simulator, chunk_width, run_trials

_CHUNKS_A_BLOCK = 16  # Results are gathered and saved after each block.


def sweep(
    methods: str | Solver | Sequence[str | Solver] | Mapping[str, str | Solver] = ("assignment", "birkhoff"),
    *,
    d: int | Sequence[int] = 5,
    T: int | Sequence[int] = 50,
    theta: Any = 0.5,
    sigma: Any = 0.5,
    kind: str | Sequence[str] | None = None,
    simulator: Simulator | None = None,
    metrics: Mapping[str, Callable[..., Any]] | None = None,
    seeds: int | Sequence[int] = 30,
    base_seed: int = 0,
    known_A: bool | Sequence[bool] = True,
    known_sigma: bool | Sequence[bool] = True,
    dtype: DTypeLike | None = None,
    chunk: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Runs every method on simulated instances of every combination of the lists given.

    Seeds and lists of floats go through `vmap`. Other lists loop on the host, and each of their values compiles once.
    Functions of your own are traced anew at each call; one that JAX cannot trace is run trial by trial.

    Args:
        methods: Names, or functions as for `match`. All see the same instances. A dict labels them.
        d: The dimension, or a list of them.
        T: The length, or a list.
        theta: The spectral norm of A, or a list.
        sigma: The noise level, or a list.
        kind: The kind of system matrix, as for `random_system`, or a list. By default "gaussian".
        simulator: A function `f(key, d, T, theta, sigma, **options)` that returns `(A, Instance)`, in place of the
            paper's model. Rows that it leaves in time order are shuffled, unless `shuffle` is "partial".
        metrics: For each further column, a function that returns a scalar. It is given whichever of `estimate`,
            `instance` and `A` it names: the method's result, the trial's `Instance`, and its true system matrix.
        seeds: How many trials, or their numbers.
        base_seed: With a trial's number, it fixes the trial's random draws.
        known_A: Whether the methods are told the true A, or a list.
        known_sigma: Whether they are told the true sigma, or a list.
        dtype: "float32" or "float64". By default float64 where `theta > 1`, or if JAX has it switched on.
        chunk: The most trials that a device takes at once. By default, what fits in its cache.
        output: A CSV file to save to, and to resume from. A saved sweep may gain seeds, values and methods.
        progress: Whether to show a bar on stderr.
        **options: Values or lists, for the methods and the simulator that take them. For an option of a built-in
            method, a dict is a list with labels. `auto` ignores the order of the rows unless `shuffle` is a function
            `g(key, T)` to plant, or "partial" for an order that the simulator plants.

    Returns:
        A DataFrame with a row for each trial. Its columns are method, d, T, theta, sigma, seed, recovery, mse_A, the
        metrics and status; then one for each other list and each option of the simulator; and the mean confidence and
        the sampler's r_hat, if a method has them. A failed trial has a recovery of 0.

    Raises:
        ValueError: If an argument is bad, if a method with one lag is told an A with more, or if `output` holds
            another sweep.

    Example:
        >>> sweep("assignment", d=3, T=12, sigma=[0.0], seeds=2)["recovery"].tolist()
        [1.0, 1.0]
        >>> exact = {"exact": lambda estimate, instance: (estimate.order == instance.order).all()}
        >>> sweep({"plain": "assignment"}, d=3, T=12, sigma=[0.0, 5.0], seeds=1, metrics=exact)["exact"].tolist()
        [1.0, 0.0]
    """
    if dtype is not None:
        dtype = one_of("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, ("float32", "float64"))
    plan = make_plan(
        methods,
        seeds,
        {"d": d, "T": T, "kind": kind, "known_A": known_A, "known_sigma": known_sigma, "theta": theta, "sigma": sigma},
        options,
        simulator,
        metrics,
        base_seed=whole_number("base_seed", base_seed, 0),
        dtype=dtype or ("float64" if jax.enable_x64.value else None),
    )
    chunk = None if chunk is None else whole_number("chunk", chunk, 1)
    check_simulator(plan)
    with contextlib.ExitStack() as stack:
        store, results, missing = None, np.empty((len(plan), len(plan.results))), np.ones(len(plan), bool)
        if output is not None:
            store, plan, rows, saved = _resume(Path(output), plan, stack)
            results[rows], missing[rows] = saved, False
        done, quiet = np.count_nonzero(~missing), not progress or jax.process_index() > 0
        bar = stack.enter_context(tqdm(total=len(plan), initial=done, unit=" trials", delay=1, disable=quiet))
        for job in plan.jobs():
            size = _CHUNKS_A_BLOCK * (chunk or chunk_width(job)) * jax.device_count()
            waiting = job.rows.start + np.flatnonzero(missing[job.rows.start : job.rows.stop])
            for rows in _blocks(waiting, size):
                results[rows] = map_processes(functools.partial(run_trials, plan, job, chunk), rows)
                if store:
                    store.append(rows, results[rows])
                bar.update(len(rows))
        if store:
            store.finish(results)
    table = plan.table(np.arange(len(plan)), results)
    if "r_hat" in table and (unmixed := (table["r_hat"] > R_HAT_LIMIT).sum()):
        warnings.warn(
            f"the sampler has not mixed in {unmixed:,} of its {table['r_hat'].count():,} trials (r_hat above "
            f"{R_HAT_LIMIT}), so their recovery may be too low and their confidence too high; ask for more draws",
            stacklevel=2,
        )
    return table


def _blocks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """The last block takes the remainder too, which alone would need a narrower program."""
    return np.split(rows, range(size, len(rows) - size + 1, size)) if len(rows) else []


def _resume(path: Path, plan: Plan, stack: contextlib.ExitStack) -> tuple[Store | None, Plan, np.ndarray, np.ndarray]:
    """The store, the plan as it goes on, and the saved rows with their results.

    Only process 0 touches the files, so machines need not share a disk.
    """
    store, defaults, rows, results = None, b"", np.empty(0, int), np.empty((0, len(plan.results)))
    try:
        if jax.process_index() == 0:
            stack.enter_context(locked(path))
            store = Store(path, plan)
            defaults, rows, results = json.dumps(store.plan.old_defaults).encode(), store.rows, store.results
    finally:
        # Even after an error, or the other processes would wait for ever.
        defaults = gather(np.frombuffer(defaults, np.uint8))[0].tobytes()
    if not defaults:
        raise ValueError(f"process 0 could not open {path}; see its message")
    plan = dataclasses.replace(plan, old_defaults=json.loads(defaults))
    return store, plan, gather(rows)[0], gather(results)[0]
