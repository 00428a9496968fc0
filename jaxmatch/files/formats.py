"""The file formats, the extras they need, and whether a path can be written."""

import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxmatch.host.output import check_writable

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".npy")
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".xlsm": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}


def require_extra(path: str | Path, suffix: str) -> None:
    """Raises, with the install line, if the format of `path` needs a package that is not installed."""
    if suffix in _EXTRAS:
        package, extra = _EXTRAS[suffix]
        if importlib.util.find_spec(package) is None:
            raise ValueError(
                f"{path}: {suffix} files need {package}; run `pip install {package}`, "
                f'or `pip install ".[{extra}]"` in a clone'
            )


def check_output(path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLE_SUFFIXES) -> None:
    """Raises if `path` cannot be written, or is one of `inputs` under any name."""
    if str(path) != "-" or ".csv" not in suffixes:  # A table can go to standard output.
        check_writable(path, inputs, suffixes)
        require_extra(path, Path(path).suffix.lower())
