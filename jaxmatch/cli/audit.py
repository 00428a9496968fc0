"""`jaxmatch audit`."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxmatch.cli import arguments as shared
from jaxmatch.cli.reading import read_pair, reading_report, reads_files
from jaxmatch.host.machine import keep_compiled_programs

if TYPE_CHECKING:
    from jaxmatch.tasks.audit import Audit


@reads_files
def audit(
    private: Annotated[Path, Argument(help="The series to be published without its timestamps.")],
    auxiliary: Annotated[Path, Argument(help="A related series that an attacker might hold.")],
    within: Annotated[int, Option(metavar="STEPS", help="How far off still counts as nearly put back.")] = 3,
    noise: Annotated[
        str,
        Option(metavar="X,Y", help="Levels of added noise to try, in standard deviations of each column."),
    ] = "0.1,0.25,0.5,1",
    windows: Annotated[
        int | None, Option(metavar="N", help="Shuffle only within windows of N rows.  [default: shuffle all rows]")
    ] = None,
    blocks: Annotated[
        int | None, Option(metavar="N", help="Shuffle whole blocks of N rows, each left in order.")
    ] = None,
    method: shared.Method = "auto",
    frame: Annotated[
        str | None, Option(metavar="NAME", help=f"{shared.FRAME_HELP}  [default: the better of both]")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="The picture.  [default: jaxmatch-audit.png, or none with --json]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
    seed: shared.Seed = 0,
    *,
    reading: dict[str, Any],
) -> None:
    """Test whether shuffling the timestamps protects a series."""
    import jaxmatch as jm
    from jaxmatch.files import check_output
    from jaxmatch.host.methods import find_method

    chosen = find_method(method)
    if windows is not None and blocks is not None:
        raise ValueError("--windows and --blocks are two kinds of shuffle; give one")
    shuffle: Any = None
    rows = "shuffled rows"
    if windows is not None:
        shuffle, rows = jm.WindowShuffle(windows), f"rows, shuffled within windows of {windows},"
    if blocks is not None:
        shuffle, rows = jm.BlockShuffle(blocks), f"rows, shuffled in blocks of {blocks},"
    plot = plot or (None if as_json else Path("jaxmatch-audit.png"))
    if plot:
        check_output(plot, [private, auxiliary], shared.PICTURE_SUFFIXES)
    read = functools.partial(
        read_pair, auxiliary, private, reading, chosen.max_T, chosen.check_size, other_in_order=True
    )
    try:
        pair = read(match_names=frame != "unknown")
    except ValueError:
        # Columns that cannot be paired are no protection. Any other fault stops the second reading too.
        if frame or method != "auto" or reading["columns"] or reading["pair"] or Path("-") in (private, auxiliary):
            raise
        pair, frame = read(match_names=False), "unknown"
    if pair.unaligned:
        raise ValueError(pair.unaligned)
    keep_compiled_programs()
    levels = [shared.value_of(word) for word in shared.words([noise])]
    report = jm.audit(
        pair.y,
        pair.x,
        times=pair.times if chosen.takes_times else None,
        frame=frame,
        noise=levels,
        within=within,
        method=method,
        shuffle=shuffle,
        true_order=pair.true_order,
        seed=seed,
        progress=True,
    )
    if plot:
        from jaxmatch.cli.pictures import save_audit

        save_audit(report, plot)
    if as_json:
        extras = {"curve": report.curve.to_dict("records"), "columns": pair.columns, "notes": pair.notes}
        # A failed attack has no figures, and JSON has no NaN.
        fields = json.loads(json.dumps(dataclasses.asdict(report) | extras), parse_constant=lambda _: None)
        print(json.dumps(fields, indent=2))
    else:
        print(*reading_report(pair), *_table(report, rows), f"Wrote {plot}.", sep="\n")


def _table(report: "Audit", shuffled: str) -> list[str]:
    def line(label: str, exact: float, near: float, doubtful: bool = False) -> str:
        return f"  {label:<12}{exact:>8.1%}{near:>18.1%}".replace("nan%", "   -") + "  inconclusive" * doubtful

    rows = report.curve.to_numpy()
    return [
        *([f"The audit is inconclusive: {report.reason}."] if report.inconclusive else []),
        f"Share of {report.rows} {shuffled} that were put back:",
        f"  {'added noise':<12}{'exactly':>8}{f'within {report.within} steps':>18}",
        *(
            line(f"{sd:g} sd" if sd else "none", exact, near, sd in report.inconclusive_noise)
            for sd, exact, near in rows
        ),
        line("(chance)", report.chance_exact, report.chance_near),
        "A low figure is no proof of privacy: another attack, or better auxiliary data, may do more.",
    ]
