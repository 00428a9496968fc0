"""Spreads trials over this process's devices, and over the processes of `jax.distributed`."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmatch.host.machine import usable_cores
from jaxmatch.host.threads import map_threads

_MOST_THREADS = 8
_LONGEST_WAIT_MS = 2**31 - 1  # 24 days.
_barriers = itertools.count()


def map_trials(
    function: Callable[..., Any], static: tuple[Any, ...], trials: Any, width: int, wide_vectors: bool = False
) -> Any:
    """`function(*static, trial)` for each trial of a tree of NumPy arrays, up to `width` at a time on each device."""
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return map_in_turn(function, static, trials)
    count = len(jax.tree.leaves(trials)[0])
    devices = tuple(jax.local_devices(backend=chosen_platform()))
    width, used = chunk_layout(count, width, len(devices))
    devices, step = devices[:used], width * used

    def chunk(start: int) -> Any:
        rows = np.minimum(np.arange(start, start + step), count - 1)
        return jax.device_put(jax.tree.map(lambda column: column[rows], trials), _sharding(devices))

    # Ahead of time, or each thread would compile for itself. JAX keeps the result.
    program = _program(function, static, devices, wide_vectors).lower(chunk(0)).compile()
    chunks = map_threads(lambda start: jax.device_get(program(chunk(start))), range(0, count, step), thread_count())
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def map_in_turn(function: Callable[..., Any], static: tuple[Any, ...], trials: Any) -> Any:
    """The same without `jit` or `vmap`, so that the function sees the values of one trial."""

    def run(n: int) -> Any:
        return jax.device_get(function(*static, jax.device_put(jax.tree.map(lambda column: column[n], trials))))

    with jax.transfer_guard("allow"):  # Outside `jit`, every Python number is a transfer.
        return jax.tree.map(lambda *each: np.stack(each), *map(run, range(len(jax.tree.leaves(trials)[0]))))


def chosen_platform() -> str | None:
    """That of `jax.default_device`, where one is set."""
    device = jax.default_device.value
    return getattr(device, "platform", device)


def thread_count() -> int:
    """Enough to keep every core busy, and to round one chunk while a device solves the next."""
    return max(2, min(usable_cores() // jax.local_device_count(), _MOST_THREADS))


def chunk_layout(count: int, widest: int, devices: int) -> tuple[int, int]:
    """The width of a chunk, and how many devices take one. Padding the last adds at most half to the work.

    Each width compiles a program, so only those of the forms 2^k and 3 * 2^k are tried below the widest.
    """
    narrower = sorted((factor << k for factor in (1, 3) for k in range(widest.bit_length())), reverse=True)
    for width in (widest, *(width for width in narrower if width < widest)):
        if count + -count % (width * devices) <= 1.5 * count:
            return width, devices
    return 1, math.ceil(count / math.ceil(count / devices))


def map_processes(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Gives each process a share of the rows, and gathers their float64 results everywhere."""
    if jax.process_count() == 1:
        return function(rows)
    shares = np.array_split(rows, jax.process_count())
    mine = function(shares[jax.process_index()])
    gathered = _gather(np.pad(mine, ((0, len(shares[0]) - len(mine)), (0, 0))))
    return np.concatenate([part[: len(share)] for part, share in zip(gathered, shares, strict=True)])


def from_first_process(array: np.ndarray) -> np.ndarray:
    """What process 0 passes. The arrays of the others must match it in all but their length."""
    if jax.process_count() == 1:
        return array
    length = _gather(np.array([len(array)], np.int64))[0, 0]
    if not length:
        return array[:0]
    return _gather(array if jax.process_index() == 0 else np.zeros((length, *array.shape[1:]), array.dtype))[0]


def _gather(array: np.ndarray) -> np.ndarray:
    """Every process's array, stacked."""
    # A collective gives up on a process after 30 s. This barrier waits for as long as the process lives, and JAX
    # has no public name for it.
    from jax._src.distributed import global_state

    assert global_state.client is not None
    global_state.client.wait_at_barrier(f"jaxmatch {next(_barriers)}", _LONGEST_WAIT_MS)
    # As bytes, since JAX would round float64 to float32.
    with jax.transfer_guard("allow"):
        gathered = multihost_utils.process_allgather(np.ascontiguousarray(array).view(np.uint8))
    return np.array(gathered).view(array.dtype)


def _sharding(devices: tuple[Any, ...]) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("trials",)), PartitionSpec("trials"))


@functools.lru_cache(maxsize=128)
def _program(
    function: Callable[..., Any], static: tuple[Any, ...], devices: tuple[Any, ...], wide_vectors: bool
) -> jax.stages.Wrapped:
    each, mesh = _sharding(devices).spec, _sharding(devices).mesh
    one = functools.partial(function, *static)

    def batched(trials: Any) -> Any:
        if len(jax.tree.leaves(trials)[0]) > 1:
            return jax.vmap(one)(trials)
        # Even over one trial, `vmap` makes loops that stop early copy their whole state at each step.
        return jax.tree.map(lambda z: z[None], one(jax.tree.map(lambda z: z[0], trials)))

    sharded = jax.shard_map(batched, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
    options = {"xla_cpu_prefer_vector_width": 512} if wide_vectors and devices[0].platform == "cpu" else None
    return jax.jit(sharded, compiler_options=options)
