"""`jaxmatch sync`."""

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxmatch.cli import arguments as shared
from jaxmatch.cli.reading import read_pair, reading_report, reads_files
from jaxmatch.cli.report import Untrusted, tell
from jaxmatch.host.machine import keep_compiled_programs

if TYPE_CHECKING:
    from jaxmatch.files import Pair


@reads_files
def sync(
    reference: Annotated[Path, Argument(help="A series whose clock is right.")],
    logger: Annotated[Path, Argument(help="A related series, in order, whose clock is wrong or missing.")],
    output: shared.Output = Path("fixed.csv"),
    frame: Annotated[str, Option(metavar="NAME", help=shared.FRAME_HELP)] = "same",
    max_drift: Annotated[float, Option(metavar="SHARE", help="How fast or slow the clock may be.")] = 0.02,
    plot: shared.Plot = None,
    as_json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
    force: Annotated[bool, Option("--force", help="Write the file even if the result is not trusted.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Repair a file's clock from a reference: its offset, drift and jumps."""
    import jaxmatch as jm
    from jaxmatch.files import check_output, write_corrected
    from jaxmatch.host.methods import FRAMES
    from jaxmatch.host.options import one_of
    from jaxmatch.host.sync import MOST_ROWS, check_size
    from jaxmatch.tables.columns import Role

    same_frame = one_of("frame", frame, FRAMES) == "same"
    check_output(output, [reference, logger])
    if plot:
        check_output(plot, [reference, logger], shared.PICTURE_SUFFIXES)
    pair = read_pair(reference, logger, reading, MOST_ROWS, check_size, match_names=same_frame)
    times, stamps = _clock(pair, 0), _clock(pair, 1)
    if times is None and stamps is not None:
        pair.notes.append(f"{reference} has no times, so the rows of both files are counted, from 0")
        stamps = None
    if stamps is not None and (line := pair.timelines[1]):
        # The reader lists the clock among the columns that are not matched on.
        names = "|".join(map(re.escape, line.names))
        notes = (re.sub(rf"(?<= )({names}) \([^)]*\)(, )?", "", note).removesuffix(", ") for note in pair.notes)
        pair.notes[:] = [note for note in notes if not note.endswith("not matched on ")]
    if getattr(pair.timelines[0], "role", None) is Role.CLOCK:  # Times of day, in seconds.
        times = (1e6 * times).round().astype("m8[us]")
    keep_compiled_programs()
    found = jm.sync(pair.x, pair.y, stamps, times=times, frame=frame, max_drift=max_drift)

    writes = found.trusted or force
    if writes:
        write_corrected(pair, found.time, found.confidence, output)
    if plot:
        from jaxmatch.cli.pictures import save_sync

        save_sync(pair, times, stamps, found, plot)
    if as_json:
        segments = [
            {"first_row": each.rows.start + 1, "last_row": each.rows.stop}
            | {name: value for name, value in each._asdict().items() if name != "rows"}
            for each in found.segments
        ]
        report = {"trusted": found.trusted, "confidence": found.confidence.mean(), "segments": segments}
        report |= {"notes": found.notes, "reading": reading_report(pair)}
        print(json.dumps(report, indent=2), file=sys.stderr if str(output) == "-" else sys.stdout)
    elif writes:
        sure = f"Mean confidence: {found.confidence.mean():.2f}, the share of rows expected to be right within a step."
        tell([*reading_report(pair), " ".join(found.notes), sure], output, plot)
    if not found.trusted:
        outcome = "The times that were written are a guess." if force else "No table was written; --force writes one."
        raise Untrusted(f"{found.notes[0]} {outcome}")


def _clock(pair: "Pair", side: int) -> Any:
    """A file's times, or None if it has none. A clock that was not read for certain must not be dropped in silence."""
    from jaxmatch.tables.columns import Role

    line = pair.timelines[side]
    if line is None or line.role is Role.COUNTER:
        return None
    if (times := line.certain()) is None:
        raise ValueError(
            f"{pair.sides[side].table.source}: the times in {', '.join(line.names)} cannot be read beyond doubt; "
            "give --date-order, name them with --time, or count rows with --time none"
        )
    return times
