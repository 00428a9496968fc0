"""Spreads trials over this process's devices, and over the processes of `jax.distributed`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxmatch.host.machine import usable_cores
from jaxmatch.host.threads import map_threads

_MOST_THREADS = 8


def map_trials(
    function: Callable[..., Any], static: tuple[Any, ...], trials: Any, width: int, wide_vectors: bool = False
) -> Any:
    """`function(*static, trial)` for each trial of a tree of NumPy arrays, `width` at a time on each device.

    The last chunk is padded, so one program serves any number of trials and any number of devices alike.
    """
    devices = tuple(jax.local_devices())
    count, step = len(jax.tree.leaves(trials)[0]), width * len(devices)

    def chunk(start: int) -> Any:
        rows = np.minimum(np.arange(start, start + step), count - 1)
        return jax.tree.map(lambda column: column[rows], trials)

    # Ahead of time, or each thread would compile for itself. JAX keeps the result.
    program = _program(function, static, devices, wide_vectors).lower(chunk(0)).compile()
    chunks = map_threads(
        lambda start: jax.tree.map(np.asarray, program(chunk(start))), range(0, count, step), thread_count()
    )
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def thread_count() -> int:
    """Enough to keep every core busy, and to round one chunk while a device solves the next."""
    return max(2, min(usable_cores() // jax.local_device_count(), _MOST_THREADS))


def map_processes(function: Callable[[range], np.ndarray], rows: range) -> np.ndarray:
    """Gives each process a share of the rows, and gathers their float64 results everywhere."""
    processes = jax.process_count()
    if processes == 1:
        return function(rows)
    share = -(-len(rows) // processes)
    start = min(share * jax.process_index(), len(rows) - 1)
    mine = function(rows[start : start + share])
    return _gather(np.pad(mine, ((0, share - len(mine)), (0, 0))))[: len(rows)]


def from_first_process(results: np.ndarray | None, columns: int) -> np.ndarray | None:
    """What process 0 passes: a float64 array with that many columns, or None."""
    if jax.process_count() == 1:
        return results
    count = int(multihost_utils.broadcast_one_to_all(np.int32(-1 if results is None else len(results))))
    if count <= 0:
        return None if count < 0 else np.empty((0, columns))
    return _gather(np.zeros((count, columns)) if results is None else results)[:count]


def _gather(array: np.ndarray) -> np.ndarray:
    # As bits, since JAX would round float64 to float32.
    bits = np.ascontiguousarray(array).view(np.uint32)
    return np.array(multihost_utils.process_allgather(bits, tiled=True)).view(np.float64)


@functools.lru_cache(maxsize=128)
def _program(
    function: Callable[..., Any], static: tuple[Any, ...], devices: tuple[Any, ...], wide_vectors: bool
) -> jax.stages.Wrapped:
    each, mesh = PartitionSpec("trials"), Mesh(np.array(devices), ("trials",))
    batched = jax.vmap(functools.partial(function, *static))
    options = {"xla_cpu_prefer_vector_width": 512} if wide_vectors and devices[0].platform == "cpu" else None
    return jax.jit(
        jax.shard_map(batched, mesh=mesh, in_specs=each, out_specs=each, check_vma=False), compiler_options=options
    )
