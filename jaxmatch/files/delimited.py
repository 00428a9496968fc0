"""Splits a text file into rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxmatch.files.layout import SAMPLE, Row, find_table, is_value, take_rows
from jaxmatch.tables.table import Table

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(path: Path, max_rows: int | None) -> Table:
    """Reads a CSV, TSV or space-separated file."""
    data = path.read_bytes()
    encoding = _encoding(data, path)
    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    try:
        delimiter = _delimiter(list(itertools.islice(text, SAMPLE)))
        text.seek(0)
        rows = take_rows(_split(text, delimiter, path), path, max_rows, lambda: _count_lines(data) - 1)
    except UnicodeError as error:
        raise ValueError(f"{path} is not valid {encoding} text; save it again as UTF-8") from error
    guessed = [] if encoding.startswith("utf") else [f"{path}: not UTF-8, so read as {encoding}"]
    return find_table(rows, str(path), delimiter, guessed)


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _encoding(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:4096]:
        evidence = data[:4096]  # UTF-16 without its mark, or not text at all.
    elif data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"
    else:
        # Digits tell a detector nothing, and a few accents or degree signs mislead it.
        lines = (line for line in io.BytesIO(data) if not line.isascii())
        evidence = b"".join(itertools.islice(lines, SAMPLE))
        if not re.search(rb"[\x80-\xff]{3}", evidence) and _decodes(data, "cp1252"):
            return "cp1252"

    import charset_normalizer

    best = charset_normalizer.from_bytes(evidence).best()
    if best is None or "\0" in str(best):
        raise ValueError(f"{path} is not a text table; save it as CSV in UTF-8, or give it its proper suffix")
    return best.encoding


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _delimiter(lines: list[str]) -> str:
    """The separator that cuts the most cells into numbers and dates.

    `csv.Sniffer` is no use here: title lines defeat it, and it takes decimal commas for separators.
    """
    lines = [line.strip("\r\n") for line in lines if line.strip() and not line.startswith(("# ", "```"))]
    if not lines:
        return ","
    if declared := re.fullmatch(r"sep=(.)", lines[0]):
        return declared[1]
    body = [line[:2000] for line in lines[len(lines) // 2 :][-10:]]
    if "," not in lines[0] and not is_value(lines[0]) and all(re.fullmatch(r"-?\d+(,\d+)?", s) for s in body):
        return ";"  # One name above one column, perhaps with decimal commas.
    split = {d: [next(csv.reader([s], delimiter=d, skipinitialspace=True)) for s in body] for d in "\t;|, "}

    def share_of_values(delimiter: str) -> float:
        return statistics.fmean([is_value(cell) for row in split[delimiter] for cell in row if cell] or [0])

    present = [d for d in "\t;|," if statistics.median_high(map(len, split[d])) > 1]
    return max(present or ", ", key=share_of_values)


def _split(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    if delimiter == " ":  # The mark before a header from np.savetxt is not a column.
        lines = (re.sub(r"^# +", "#", line.strip()) for line in lines)
    lines = (line if line.strip(" \r\n") else "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if cells:
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, row {number}: {error}; check the quotation marks from this row on") from error
