"""Two files as arrays whose columns correspond."""

from pathlib import Path
from typing import Any

from jaxmatch.files.read import read_table
from jaxmatch.tables.pair import Pair, pair_tables


def load_pair(reference: Path, other: Path, *, max_rows: int | None = None, **options: Any) -> Pair:
    """Reads two files for `pair_tables`. One with more than `max_rows` data rows raises `TooManyRows`."""
    return pair_tables([read_table(Path(path), max_rows) for path in (reference, other)], **options)
