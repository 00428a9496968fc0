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
        Path | None, typer.Option(help="For real_pairs: a folder of folders with reference.csv and other.csv.")
    ] = None,
) -> None:
    """Reproduce the figures and studies. The start of a name, such as fig1, is enough."""
    chosen = [_find(name) for name in names] if names else list(FIGURES)
    folder = output or ROOT / ("build/quick" if quick else "paper_figures")
    use_every_core()
    for name in chosen:
        start = time.perf_counter()
        save(importlib.import_module((FIGURES | STUDIES)[name]).run(Settings(quick, data)), folder / name)
        print(f"{name}: {time.perf_counter() - start:.0f} s, in {folder}", flush=True)


def _find(start: str) -> str:
    found = [name for name in FIGURES | STUDIES if name.startswith(start)]
    if len(found) != 1:
        raise typer.BadParameter(f"{start!r} must name one of {', '.join(FIGURES | STUDIES)}")
    return found[0]


if __name__ == "__main__":
    typer.run(main)
