"""`sweep`: works through a plan block by block."""

import contextlib
import dataclasses
import functools
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike
from tqdm import tqdm

from jaxmatch.alternating import Solver
from jaxmatch.host.options import one_of, whole_number
from jaxmatch.host.sweep.devices import from_first_process, map_processes
from jaxmatch.host.sweep.plan import RESULTS, Plan, make_plan
from jaxmatch.host.sweep.store import Store, locked
from jaxmatch.host.sweep.trials import chunk_width, run_trials

_CHUNKS_A_BLOCK = 16  # Results are gathered and saved after each block.


def sweep(
    methods: str | Solver | Sequence[str | Solver] = ("assignment", "birkhoff"),
    *,
    d: int | Sequence[int] = 5,
    T: int | Sequence[int] = 50,
    theta: Any = 0.5,
    sigma: Any = 0.5,
    kind: str | Sequence[str] = "gaussian",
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
    """Runs every method on simulated instances of every combination of the lists given; a row for each trial.

    Args:
        methods: Names, or solvers `f(x, y, A, **options)`. All see the same instances.
        d, T, kind: The shape and the kind of system matrix. Lists of these loop on the host.
        theta, sigma: The spectral norm of A and the noise level. Lists of these are swept by `vmap`.
        seeds: How many trials, or their numbers. With `base_seed`, its number fixes a trial's random draws.
        known_A, known_sigma: Whether the methods are told the true value. Lists of these loop on the host.
        dtype: "float32" or "float64". By default float64 where `theta > 1`, or if JAX has it switched on.
        chunk: The most trials that a device takes at once. By default, what fits in its cache.
        output: A CSV file to save to, and to resume from. A saved sweep may gain seeds, values and methods.
        progress: Whether to show a bar on stderr.
        **options: For the methods that take them. Lists of floats, such as `gamma`, are swept by `vmap`.

    Returns:
        The columns method, d, T, theta, sigma, seed, recovery, mse_A and status; then one for each other list,
        and the mean confidence if a method has one. A failed trial has a recovery of 0.
    """
    if dtype is not None:
        dtype = one_of("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, ("float32", "float64"))
    plan = make_plan(
        methods,
        seeds,
        {"d": d, "T": T, "kind": kind, "known_A": known_A, "known_sigma": known_sigma, "theta": theta, "sigma": sigma},
        options,
        base_seed=whole_number("base_seed", base_seed, 0),
        dtype=dtype or ("float64" if jax.enable_x64.value else None),
    )
    chunk = None if chunk is None else whole_number("chunk", chunk, 1)
    with contextlib.ExitStack() as stack:
        store, rows, saved = None, np.empty(0, int), np.empty((0, len(RESULTS)))
        if output is not None:
            store, plan, rows, saved = _resume(Path(output), plan, stack)
        results, missing = np.empty((len(plan), len(RESULTS))), np.ones(len(plan), bool)
        results[rows], missing[rows] = saved, False
        quiet = not progress or jax.process_index() > 0
        bar = stack.enter_context(tqdm(total=len(plan), initial=len(rows), unit=" trials", delay=1, disable=quiet))
        for job in plan.jobs():
            width = chunk or chunk_width(job)
            waiting = job.rows.start + np.flatnonzero(missing[job.rows.start : job.rows.stop])
            for rows in _blocks(waiting, _CHUNKS_A_BLOCK * width * jax.device_count()):
                results[rows] = map_processes(functools.partial(run_trials, plan, job, width), rows)
                if store:
                    store.append(rows, results[rows])
                bar.update(len(rows))
        if store:
            store.finish(results)
    return plan.table(np.arange(len(plan)), results)


def _blocks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """The last block takes the remainder too, which alone would need a narrower program."""
    return np.split(rows, range(size, len(rows) - size + 1, size)) if len(rows) else []


def _resume(path: Path, plan: Plan, stack: contextlib.ExitStack) -> tuple[Store | None, Plan, np.ndarray, np.ndarray]:
    """The store, the plan as it goes on, and the saved rows with their results.

    Only process 0 touches the files, so machines need not share a disk.
    """
    store, defaults, rows, results = None, b"", np.empty(0, int), np.empty((0, len(RESULTS)))
    try:
        if jax.process_index() == 0:
            stack.enter_context(locked(path))
            store = Store(path, plan)
            defaults, rows, results = json.dumps(store.plan.old_defaults).encode(), store.rows, store.results
    finally:
        # Even after an error, or the other processes would wait for ever.
        defaults = from_first_process(np.frombuffer(defaults, np.uint8)).tobytes()
    if not defaults:
        raise ValueError(f"process 0 could not open {path}; see its message")
    plan = dataclasses.replace(plan, old_defaults=json.loads(defaults))
    return store, plan, from_first_process(rows), from_first_process(results)
