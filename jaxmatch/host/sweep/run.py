"""`sweep`: works through a plan block by block."""

import functools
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
from jaxmatch.host.sweep import store
from jaxmatch.host.sweep.devices import from_first_process, map_processes
from jaxmatch.host.sweep.plan import RESULTS, Plan, make_plan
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
    known_A: bool = True,
    known_sigma: bool = True,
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
        known_A, known_sigma: Whether the methods are told the true value.
        dtype: "float32" or "float64". By default float64 where `theta > 1`, or if JAX has it switched on.
        chunk: How many trials each device takes at once. By default, what fits in its cache.
        output: A CSV file to save to, and to resume from.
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
        {"d": d, "T": T, "kind": kind, "theta": theta, "sigma": sigma},
        options,
        base_seed=whole_number("base_seed", base_seed, 0),
        known_A=bool(known_A),
        known_sigma=bool(known_sigma),
        dtype=dtype or ("float64" if jax.enable_x64.value else None),
    )
    chunk = None if chunk is None else whole_number("chunk", chunk, 1)
    first = jax.process_index() == 0
    path = None if output is None else Path(output)
    blocks = [np.empty((0, len(RESULTS))) if path is None else _saved_results(path, plan)]
    done = len(blocks[0])
    with tqdm(total=len(plan), initial=done, unit=" trials", delay=1, disable=not (progress and first)) as bar:
        for job in plan.jobs():
            width = chunk or chunk_width(job)
            while done < job.rows.stop:
                rows = range(done, min(done + _CHUNKS_A_BLOCK * width * jax.device_count(), job.rows.stop))
                blocks.append(map_processes(functools.partial(run_trials, plan, job, width), rows))
                if path and first:
                    store.append(path, plan.table(rows, blocks[-1]))
                done = rows.stop
                bar.update(len(rows))
    return plan.table(range(done), np.concatenate(blocks))


def _saved_results(path: Path, plan: Plan) -> np.ndarray:
    """Only process 0 touches the files, so machines need not share a disk."""
    results = None
    try:
        if jax.process_index() == 0:
            results = store.resume(path, plan)
    finally:
        # Even after an error, or the other processes would wait for ever.
        results = from_first_process(results, len(RESULTS))
    if results is None:
        raise ValueError(f"process 0 could not open {path}; see its message")
    return results
