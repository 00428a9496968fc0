"""Runs experiments by name, and saves each one's numbers and figure."""

import importlib
import pkgutil
import time
from pathlib import Path
from typing import Annotated

import typer

from experiments import figures, studies
from experiments.output import Settings, save
from jaxmatch.host.machine import use_every_core

ROOT = Path(__file__).parent.parent
FIGURES, STUDIES = (
    {module.name: f"{package.__name__}.{module.name}" for module in pkgutil.iter_modules(package.__path__)}
    for package in (figures, studies)
)


def main(
    names: Annotated[
        list[str] | None, typer.Argument(help=f"Of {', '.join(FIGURES | STUDIES)}. By default, the figures.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Tiny sizes, written to build/quick.")] = False,
    output: Annotated[Path | None, typer.Option(help="The folder to write to.  [default: paper_figures]")] = None,
    data: Annotated[
        Path | None,
        typer.Option(help="For real_pairs and misaligned: a folder of folders with reference.csv and other.csv."),
    ] = None,
    rounding: Annotated[
        str | None, typer.Option(help="scipy, optax or greedy. By default scipy on a CPU, else optax.")
    ] = None,
    dtype: Annotated[str | None, typer.Option(help="float32 or float64. By default float64 where theta > 1.")] = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="The most trials that a device takes at once.")] = None,
    norm: Annotated[str | None, typer.Option(help="Of the step size: frobenius, the default, or spectral.")] = None,
) -> None:
    """Reproduce the figures and studies. The start of a name, such as fig1, is enough."""
    chosen = [_find(name) for name in names] if names else list(FIGURES)
    folder = output or ROOT / ("build/quick" if quick else "paper_figures")
    settings = Settings(quick, data, rounding, dtype, chunk, norm)
    use_every_core()
    for name in chosen:
        start = time.perf_counter()
        try:
            result = importlib.import_module((FIGURES | STUDIES)[name]).run(settings)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error
        save(result, folder / name)
        print(f"{name}: {time.perf_counter() - start:.0f} s, in {folder}", flush=True)


def _find(start: str) -> str:
    found = [name for name in FIGURES | STUDIES if name.startswith(start)]
    if len(found) != 1:
        raise typer.BadParameter(f"{start!r} must name one of {', '.join(FIGURES | STUDIES)}")
    return found[0]


if __name__ == "__main__":
    typer.run(main)
