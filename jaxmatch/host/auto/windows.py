"""Long series whose rows are only a little out of place: overlapping windows, in linear time and bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxmatch.host.machine import usable_cores
from jaxmatch.host.threads import map_threads
from jaxmatch.noise.series import NO_ROW, delay_band
from jaxmatch.posterior.layouts import best_offset

WINDOW = 3840  # Rows. With a few more times than that, it still fits the size 4096.
_OVERLAP, _OVERLAP_A_DELAY = 128, 8  # A window's ends are wrong for some delays' length, as their rows lie outside.
_PROBE = 256  # Rows by which a window is located, where the lengths differ.
_MOST_THREADS = 8


def in_windows(
    solve: Callable[..., dict[str, Any]], x: np.ndarray, y: np.ndarray, max_delay: int, progress: bool
) -> dict[str, Any]:
    """`solve(times, rows, band, lesson)` matches two slices. The middle window teaches the others the noise model."""
    (T, N), overlap = (len(x), len(y)), _OVERLAP + _OVERLAP_A_DELAY * max_delay
    short = min(T, N)
    firsts = np.linspace(0, short - WINDOW, -(-(short - overlap) // (WINDOW - overlap))).round().astype(int)
    slices = [(slice(first, first + WINDOW),) * 2 for first in firsts] if T == N else _located(x, y, firsts, max_delay)
    devices, bar = (
        jax.local_devices(),
        tqdm(total=len(slices), desc="Matching", unit=" windows", leave=False, disable=not progress),
    )

    def one(number: int, lesson: Any) -> dict[str, Any]:
        times, rows = slices[number]
        with jax.default_device(devices[number % len(devices)]):
            found = solve(times, rows, delay_band(len(x[times]), len(y[rows]), max_delay), lesson)
        bar.update()
        return found

    order, confidence, interval = np.full(T, NO_ROW), np.zeros(T), np.full((T, 2), NO_ROW)
    threads, end, trusted = min(max(usable_cores(), len(devices)), _MOST_THREADS), 0, []
    with bar:
        sample = one(len(slices) // 2, None)
        for batch in np.array_split(np.arange(len(slices)), -(-len(slices) // (4 * threads))):
            for number, found in zip(
                batch, map_threads(lambda n: one(n, sample["lesson"]), batch.tolist(), threads), strict=True
            ):
                times, rows = slices[number]
                new = np.where(found["order"] == NO_ROW, NO_ROW, found["order"] + rows.start)
                seam = _seam(order[times.start : end], new[: max(end - times.start, 0)])
                kept, end = slice(times.start + seam, times.start + len(new)), times.start + len(new)
                order[kept], confidence[kept] = new[seam:], found["confidence"][seam:]
                interval[kept] = np.where(found["interval"] == NO_ROW, NO_ROW, found["interval"] + times.start)[seam:]
                trusted.append(found["trusted"])
    _use_once(order, confidence, interval, N, delay_band(T, N, max_delay))
    placed = np.flatnonzero(order != NO_ROW)
    whole = {"trusted": bool(np.mean(trusted) > 0.5), "window": (int(placed[0]), int(placed[-1]))}
    return sample | whole | {"order": order, "confidence": confidence, "interval": interval}


def _located(x: np.ndarray, y: np.ndarray, firsts: np.ndarray, max_delay: int) -> list[tuple[slice, slice]]:
    """Windows of the shorter series, each with the stretch of the longer one that it spans."""
    short, long = (y, x) if len(y) < len(x) else (x, y)
    surplus, margin = len(long) - len(short), 2 * max_delay + _PROBE // 8
    probes = np.sort([*firsts, *(firsts + WINDOW - _PROBE)])
    offsets = [best_offset(long[at : at + surplus + _PROBE], short[at : at + _PROBE]) for at in probes]
    # Offsets can only grow, so sorting them undoes a stray one.
    offset = dict(zip(probes, np.sort([0, *offsets[1:-1], surplus]), strict=True))
    pairs = [
        (
            slice(max(at + offset[at] - margin, 0), at + WINDOW + offset[at + WINDOW - _PROBE] + margin),
            slice(at, at + WINDOW),
        )
        for at in firsts
    ]
    return pairs if short is y else [pair[::-1] for pair in pairs]


def _seam(earlier: np.ndarray, later: np.ndarray) -> int:
    """The middle of the longest run on which two windows agree."""
    breaks = np.flatnonzero(np.concatenate([[True], (earlier != later) | (later == NO_ROW), [True]]))
    longest = np.argmax(np.diff(breaks))
    return int(breaks[longest] + breaks[longest + 1] - 1) // 2


def _use_once(order: np.ndarray, confidence: np.ndarray, interval: np.ndarray, N: int, band: tuple[int, int]) -> None:
    """Where two windows took one row, the second takes the nearest that is left, without any claim."""
    again = order != NO_ROW
    again[np.unique(order, return_index=True)[1]] = False
    free = np.bincount(order + 1, minlength=N + 1)[1:] == 0
    for time in np.flatnonzero(again).tolist():
        low = max(time + band[0], 0)
        near = low + np.flatnonzero(free[low : max(time + band[1] + 1, 0)])
        order[time] = near[np.argmin(abs(near - order[time]))] if len(near) else NO_ROW
        free[order[time]] &= not len(near)
        confidence[time], interval[time] = (
            0,
            np.clip(order[time] - np.array(band[::-1]), 0, len(order) - 1) if len(near) else NO_ROW,
        )
