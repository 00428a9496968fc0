"""`jaxmatch match` and `jaxmatch columns`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxmatch.cli import arguments as shared
from jaxmatch.cli.reading import read_pair, reading_report, reads_files
from jaxmatch.host.machine import keep_compiled_programs

if TYPE_CHECKING:
    from jaxmatch.host.match import Result

Reference = Annotated[Path, Argument(help="The series in time order: text, JSON lines, xlsx, Parquet or npy.")]
Output = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="Its suffix names the format; - is standard output.")
]


@reads_files
def match(
    reference: Reference,
    shuffled: Annotated[Path, Argument(help="The series whose rows are out of order.")],
    output: Output = Path("restored.csv"),
    method: shared.Method = "auto",
    plot: shared.Plot = None,
    max_delay: Annotated[int | None, Option(metavar="ROWS", help="How far a row may be from its place.")] = None,
    sigma: Annotated[float | None, Option(help="The noise level, if known.")] = None,
    steps: Annotated[str | None, Option(metavar="N", help="A relaxation's number of steps.")] = None,
    gamma: Annotated[str | None, Option(metavar="X", help="A relaxation's step size.")] = None,
    option: shared.Options = None,
    seed: shared.Seed = 0,
    unordered: Annotated[bool, Option("--unordered", help="The reference is shuffled too; order both.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Put the rows of a shuffled file in the time order of a reference."""
    import jaxmatch as jm
    from jaxmatch.files import check_output, write_restored
    from jaxmatch.host.methods import find_method
    from jaxmatch.host.options import checked_option
    from jaxmatch.tasks import unordered as ordering

    chosen, given = find_method(method), shared.method_options(option, steps=steps, gamma=gamma)
    options = {name: checked_option([chosen], name, value) for name, value in given.items()}
    if unordered and (method != "auto" or max_delay is not None or sigma is not None):
        raise ValueError("--unordered has its own method, and takes no --method, --max-delay or --sigma")
    check_output(output, [reference, shuffled])
    if plot:
        check_output(plot, [reference, shuffled], shared.PICTURE_SUFFIXES)
    limits = (ordering.MOST_ROWS, ordering.check_size) if unordered else (chosen.max_T, chosen.check_size)
    pair = read_pair(reference, shuffled, reading, *limits, reference_in_order=not unordered)

    series, x, confidence = shared.series_of(pair), pair.x, None
    if unordered:
        order, time_order = jm.match_unordered(*series)
        write_restored(pair, order, None, output, time_order)
        x, order = x[time_order], order[time_order]
        report = [f"Ordered {len(x)} rows by how smoothly they follow one another. Time may run either way."]
    else:
        keep_compiled_programs()
        result = jm.match(*series, method, sigma=sigma, max_delay=max_delay, seed=seed, progress=True, **options)
        if result.status != "ok":
            raise ValueError(f"method {method!r} failed, as its numbers overflowed; use 'auto' or 'assignment'")
        order, confidence, report = result.order, result.confidence, _report(result)
        write_restored(pair, order, confidence, output)
    if plot:
        from jaxmatch.cli.pictures import save_before_and_after

        save_before_and_after(x, pair.y, order, pair.columns, plot, times=pair.times, confidence=confidence)
    _tell([*reading_report(pair), *report], output, plot)


@reads_files
def columns(
    reference: Reference,
    other: Annotated[Path, Argument(help="The same rows in the same order, with the columns mixed up.")],
    output: Output = Path("restored.csv"),
    *,
    reading: dict[str, Any],
) -> None:
    """Find which column of a file is which column of a reference."""
    from jaxmatch.files import check_output, write_reordered_columns
    from jaxmatch.tasks.coordinates import MOST_ROWS, check_size, match_columns

    check_output(output, [reference, other])
    pair = read_pair(reference, other, reading, MOST_ROWS, check_size, match_names=False, other_in_order=True)
    if len(pair.other_columns) < len(pair.columns):
        raise ValueError(f"{other} has {len(pair.other_columns)} measurements, but {reference} has {len(pair.columns)}")
    order = match_columns(pair.x, pair.y).order
    write_reordered_columns(pair, order, output)
    found = [f"{name} is {other}'s {pair.other_columns[at]}" for name, at in zip(pair.columns, order, strict=True)]
    _tell([*reading_report(pair), *found], output)


def _tell(lines: list[str], output: Path, plot: Path | None = None) -> None:
    """Prints a report, on stderr if the table went to stdout."""
    piped = str(output) == "-"
    wrote = f"Wrote {'the table' if piped else output}{f' and {plot}' if plot else ''}."
    print(*lines, wrote, sep="\n", file=sys.stderr if piped else sys.stdout)


def _report(result: "Result") -> list[str]:
    placed = result.order >= 0
    model = f" ({result.model} noise model)" if result.model else ""
    lines = [f"Gave a row to {placed.sum()} of {len(placed)} times, by {result.method}{model}."]
    if len(result.unmatched):
        lines.append(f"Rows that matched no time: {len(result.unmatched)}. They are at the end of the output.")
    if result.confidence is not None:
        lines.append(f"Mean confidence: {result.confidence.mean():.2f}, the share of times expected to be right.")
    if result.trusted is False:
        lines.append(
            "Warning: the two series look unrelated, or too unlike to match, so this match is not to be trusted."
        )
    return lines
