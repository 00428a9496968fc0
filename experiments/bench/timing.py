"""Timing that noisy cores cannot tilt: contenders take turns, and medians are compared."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

_MEMORY_CAP = 4 * 2**30


class Timing(NamedTuple):
    seconds: float  # The median of the warm runs.
    compile_seconds: float  # What the first run took beyond that.
    result: Any


def side_by_side(
    contenders: dict[str, Callable[[], Any]], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, Timing]:
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    results = {}
    for _ in range(1 + repeats):
        for name, work in contenders.items():
            start = clock()
            results[name] = work()
            seconds[name].append(clock() - start)
    warm = {name: statistics.median(runs[1:] or runs) for name, runs in seconds.items()}
    return {name: Timing(warm[name], max(runs[0] - warm[name], 0), results[name]) for name, runs in seconds.items()}


def with_peak_memory(case: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Adds the peak resident memory of this process, which holds every contender, or of its largest child."""
    found = case()
    if sys.platform == "win32":
        return found
    import resource

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return found | {"peak GiB": peak / (2**30 if sys.platform == "darwin" else 2**20)}


def cap_memory() -> None:
    """Makes an allocation past 4 GiB fail in this process. Windows has no such cap."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_CAP, _MEMORY_CAP))
