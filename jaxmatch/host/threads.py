"""Threads for work that NumPy and XLA do outside the interpreter's lock."""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")
Output = TypeVar("Output")


def map_threads(function: Callable[[Item], Output], items: Sequence[Item], threads: int) -> list[Output]:
    """`map` on threads that inherit the caller's JAX precision and default device, and its NumPy error state."""
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    x64, device, context = jax.enable_x64.value, jax.default_device.value, contextvars.copy_context()

    def call(item: Item) -> Output:
        with jax.enable_x64(x64), jax.default_device(device):
            return context.copy().run(function, item)

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(call, items))
