"""Long series whose rows are only a little out of place: overlapping chunks, in linear time and bounded memory."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from tqdm import tqdm

from jaxmatch.chain import NO_ROW
from jaxmatch.clocks.correlation import z_scores
from jaxmatch.engine.prepare.series import delay_band
from jaxmatch.engine.search.fits import at_each_lag, prewhitened
from jaxmatch.host.auto.answer import Answer
from jaxmatch.host.machine import usable_cores
from jaxmatch.host.methods import LONGEST_SHORT_DELAY, METHODS
from jaxmatch.host.precision import usable_devices
from jaxmatch.host.threads import map_threads

CHUNK = 3840  # Rows. With a few more times than that, it still fits the size 4096.
_OVERLAP, _OVERLAP_A_DELAY = 128, 8  # A chunk's ends are wrong for some delays' length, as their rows lie outside.
_PROBE = 256  # Rows by which a chunk is located, where the lengths differ.
_MOST_SURPLUS = 0.1  # The share by which two lengths may differ for chunks to be located.
_MOST_THREADS = 8

# Matches a slice of the times with a slice of the rows, given the answer for an earlier chunk if there is one.
ChunkSolver = Callable[[slice, slice, Answer | None], Answer]


def are_needed(T: int, N: int, d: int, max_delay: int | None) -> bool:
    """Whether to match in chunks. Raises a ValueError for series that fit neither them nor one piece."""
    fits_whole, short = METHODS["auto"].can_take(max(T, N), d), min(T, N)
    if max_delay is None or max_delay > LONGEST_SHORT_DELAY or (fits_whole and short <= 2 * CHUNK):
        return False
    alike = abs(T - N) <= _MOST_SURPLUS * short
    if not alike and not fits_whole:
        raise ValueError(f"series this large may differ in length by a tenth at most, but have {T:,} and {N:,} rows")
    return alike


def in_chunks(
    solve: ChunkSolver, x: np.ndarray, y: np.ndarray, known: np.ndarray, max_delay: int, progress: bool
) -> Answer:
    """Searches the middle chunk in full, runs its best hypothesis on every chunk, and joins them where they agree."""
    (T, N), overlap = (len(x), len(y)), _OVERLAP + _OVERLAP_A_DELAY * max_delay
    short = min(T, N)
    firsts = np.linspace(0, short - CHUNK, -(-(short - overlap) // (CHUNK - overlap))).round().astype(int)
    slices = [(slice(first, first + CHUNK),) * 2 for first in firsts] if T == N else _located(x, y, firsts, max_delay)
    devices = usable_devices()
    threads = min(max(usable_cores(), len(devices)), _MOST_THREADS)
    bar = tqdm(total=len(slices), desc="Matching", unit=" chunks", leave=False, disable=not progress)

    def in_chunk(number: int, pilot: Answer | None) -> Answer:
        # The pilot is given a device too, as JAX compiles a program again once a default device is set.
        with jax.default_device(devices[number % len(devices)]):
            found = solve(*slices[number], pilot)
        bar.update(pilot is not None)
        return found

    order, confidence, interval = np.full(T, NO_ROW), np.zeros(T), np.full((T, 2), NO_ROW)
    end, trusted = 0, []
    with bar:
        pilot = in_chunk(len(slices) // 2, None)
        for batch in np.array_split(np.arange(len(slices)), -(-len(slices) // (4 * threads))):
            answers = map_threads(functools.partial(in_chunk, pilot=pilot), batch.tolist(), threads)
            for number, found in zip(batch, answers, strict=True):
                times, rows = slices[number]
                new = np.where(found.order == NO_ROW, NO_ROW, found.order + rows.start)
                seam = _seam(order[times.start : end], new[: max(end - times.start, 0)])
                kept, end = slice(times.start + seam, times.start + len(new)), times.start + len(new)
                order[kept], confidence[kept] = new[seam:], found.confidence[seam:]
                interval[kept] = np.where(found.interval == NO_ROW, NO_ROW, found.interval + times.start)[seam:]
                trusted.append(found.trusted)

    fixed = known[known != NO_ROW]
    order[fixed], confidence[fixed], interval[fixed] = np.flatnonzero(known != NO_ROW), 1, fixed[:, None]
    _use_once(order, confidence, interval, N, delay_band(T, N, max_delay))
    is_trusted = bool(np.mean(trusted) > 0.5)
    return pilot._replace(order=order, confidence=confidence, interval=interval, trusted=is_trusted, evidence=None)


def _located(x: np.ndarray, y: np.ndarray, firsts: np.ndarray, max_delay: int) -> list[tuple[slice, slice]]:
    """Chunks of the shorter series, each with the stretch of the longer one that it spans."""
    short, long = (y, x) if len(y) < len(x) else (x, y)
    surplus, margin = len(long) - len(short), 2 * max_delay + _PROBE // 8
    probes = np.sort([*firsts, *(firsts + CHUNK - _PROBE)])
    # Late rows would spoil any prewhitening, so the levels are correlated.
    pieces = ((prewhitened(z[at : at + n], 0) for z, n in ((long, surplus + _PROBE), (short, _PROBE))) for at in probes)
    offsets = [at_each_lag(z_scores, *pair)[0][0, : surplus + 1].argmax() for pair in pieces]
    # Offsets can only grow, so sorting them undoes a stray one.
    offset = dict(zip(probes, np.sort([0, *offsets[1:-1], surplus]), strict=True))
    pairs = [
        (
            slice(max(at + offset[at] - margin, 0), at + CHUNK + offset[at + CHUNK - _PROBE] + margin),
            slice(at, at + CHUNK),
        )
        for at in firsts
    ]
    return pairs if short is y else [pair[::-1] for pair in pairs]


def _seam(earlier: np.ndarray, later: np.ndarray) -> int:
    """The middle of the longest run on which two chunks agree."""
    breaks = np.flatnonzero(np.concatenate([[True], (earlier != later) | (later == NO_ROW), [True]]))
    longest = np.argmax(np.diff(breaks))
    return int(breaks[longest] + breaks[longest + 1] - 1) // 2


def _use_once(order: np.ndarray, confidence: np.ndarray, interval: np.ndarray, N: int, band: tuple[int, int]) -> None:
    """Where two chunks took one row, the less sure time takes the nearest that is left, without any claim."""
    surest_first = np.argsort(-confidence, kind="stable")
    again = order != NO_ROW
    again[surest_first[np.unique(order[surest_first], return_index=True)[1]]] = False
    is_free = np.bincount(order + 1, minlength=N + 1)[1:] == 0
    for time in np.flatnonzero(again).tolist():
        low = max(time + band[0], 0)
        near = low + np.flatnonzero(is_free[low : max(time + band[1] + 1, 0)])
        confidence[time] = 0
        if len(near):
            row = near[np.argmin(abs(near - order[time]))]
            order[time], is_free[row] = row, False
            interval[time] = np.clip([row - band[1], row - band[0]], 0, len(order) - 1)
        else:
            order[time], interval[time] = NO_ROW, NO_ROW
