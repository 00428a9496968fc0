"""The file formats, the extras they need, and whether a path can be written."""

import importlib.util
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".npy")
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}


def require_extra(path: Path) -> None:
    """Raises, with the install line, if the format of `path` needs a package that is not installed."""
    suffix = path.suffix.lower()
    if suffix in _EXTRAS:
        package, extra = _EXTRAS[suffix]
        if importlib.util.find_spec(package) is None:
            raise ValueError(
                f"{path}: {suffix} files need {package}; run `pip install {package}`, "
                f'or `pip install ".[{extra}]"` in a clone'
            )


def check_output(path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLE_SUFFIXES) -> None:
    """Raises if `path` cannot be written, or is one of `inputs` under any name."""
    path = Path(path)
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    for source in inputs:
        if os.path.exists(path) and os.path.exists(source) and path.samefile(source):
            raise ValueError(f"cannot write {path}: it is the input {source}; choose another name")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
    if not os.path.isdir(folder):
        raise ValueError(f"cannot write {path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"cannot write {path}: the folder {folder} is read-only")
    require_extra(path)
