"""Spreads trials over this process's devices, and over the processes of `jax.distributed`."""

import functools
import io
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmatch.host.machine import usable_cores
from jaxmatch.host.precision import usable_devices
from jaxmatch.host.threads import map_threads

_MOST_THREADS = 8
_LONGEST_WAIT_MS = 2**31 - 1  # 24 days.
_gatherings = itertools.count()


def map_trials(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    trials: Any,
    width: int,
    wide_vectors: bool = False,
    programs: dict[Any, Any] | None = None,
) -> Any:
    """`function(*static, trial)` for each trial of a tree of NumPy arrays, up to `width` at a time on each device.

    A program that no later call can use is kept in `programs`, and so is freed with it.
    """
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return map_in_turn(function, static, trials)
    count = len(jax.tree.leaves(trials)[0])
    devices = tuple(usable_devices())
    width, used = chunk_layout(count, width, len(devices))
    devices, step = devices[:used], width * used

    def chunk(start: int) -> Any:
        rows = np.minimum(np.arange(start, start + step), count - 1)
        return jax.device_put(jax.tree.map(lambda column: column[rows], trials), _sharding(devices))

    key = function, static, devices, wide_vectors
    jitted = _lasting_program(*key) if programs is None else programs.setdefault(key, batched_program(*key))
    # Ahead of time, or each thread would compile for itself. JAX keeps the result for as long as `jitted` lives.
    program = jitted.lower(chunk(0)).compile()
    chunks = map_threads(lambda start: jax.device_get(program(chunk(start))), range(0, count, step), thread_count())
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def map_in_turn(function: Callable[..., Any], static: tuple[Any, ...], trials: Any) -> Any:
    """The same without `jit` or `vmap`, so that the function sees the values of one trial."""

    def run(n: int) -> Any:
        return jax.device_get(function(*static, jax.device_put(jax.tree.map(lambda column: column[n], trials))))

    with jax.transfer_guard("allow"):  # Outside `jit`, every Python number is a transfer.
        return jax.tree.map(lambda *each: np.stack(each), *map(run, range(len(jax.tree.leaves(trials)[0]))))


def thread_count() -> int:
    """Enough to keep every core busy, and to round one chunk while a device solves the next."""
    return max(2, min(usable_cores() // len(usable_devices()), _MOST_THREADS))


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
    """Gives each process a share of the rows in proportion to its devices, and gathers the results everywhere."""
    ends = np.cumsum(np.bincount([device.process_index for device in jax.devices()]))
    shares = np.split(rows, ends[:-1] * len(rows) // ends[-1])
    return np.concatenate(gather(function(shares[jax.process_index()])))


def gather(array: np.ndarray) -> list[np.ndarray]:
    """Every process's array.

    A collective would need as many devices in every process, and gives up on one after 30 s. The coordinator's store
    waits for as long as a process lives, but JAX has no public name for it.
    """
    if jax.process_count() == 1:
        return [array]
    from jax._src.distributed import global_state

    client, name, packed = global_state.client, f"jaxmatch {next(_gatherings)}", io.BytesIO()
    assert client is not None
    np.save(packed, array)
    client.key_value_set_bytes(f"{name}/{jax.process_index()}", packed.getvalue())
    keys = (f"{name}/{process}" for process in range(jax.process_count()))
    gathered = [np.load(io.BytesIO(client.blocking_key_value_get_bytes(key, _LONGEST_WAIT_MS))) for key in keys]
    client.wait_at_barrier(name, _LONGEST_WAIT_MS)
    client.key_value_delete(f"{name}/{jax.process_index()}")
    return gathered


def _sharding(devices: tuple[Any, ...]) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("trials",)), PartitionSpec("trials"))


def batched_program(
    function: Callable[..., Any], static: tuple[Any, ...], devices: tuple[Any, ...], wide_vectors: bool
) -> jax.stages.Wrapped:
    """`function(*static, trial)` over a chunk of trials that is shared out among the devices."""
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


_lasting_program = functools.lru_cache(maxsize=128)(batched_program)
