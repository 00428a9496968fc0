"""The first stage: the bytes of a file, unpacked, and their text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any, NamedTuple

from jaxmatch.tables.names import tokens
from jaxmatch.tables.table import UNSURE, Guess, Overrides

MOST_BYTES = 2**30
MOST_UNPACKED = 2**28  # Ample for a million rows, and quick to reach.

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_SIGNATURES = {b"PAR1": ".parquet", b"\x93NUMPY": ".npy", b"\xd0\xcf\x11\xe0": ".ole"}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_CODE_PAGES: tuple[str, ...] = (
    "cp1252",
    "cp1251",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp1255",
)
_CODE_PAGES += ("cp1256", "cp1257", "koi8_r", "cp866", "cp850", "mac_roman")


class Source(NamedTuple):
    """What messages call a file, its bytes, the suffix of their format, and how they were found."""

    name: str
    data: bytes
    suffix: str
    guesses: tuple[Guess, ...] = ()


def open_source(path: str | Path) -> Source:
    """Reads a file, or standard input for `-`. Its first bytes say what it is, or else its suffix."""
    name, guesses = "standard input" if str(path) == "-" else str(path), []
    path = Path(path)
    try:
        with open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-") as file:
            data = _limited(file, MOST_BYTES, name, os.fstat(file.fileno()).st_size)
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror or error}") from error
    try:
        if module := next((module for mark, module in _PACKED.items() if data.startswith(mark)), None):
            data, path = _limited(module.open(io.BytesIO(data)), MOST_UNPACKED, f"{name}, unpacked,"), Path(path.stem)
            guesses.append(Guess("compression", module.__name__, "its first bytes"))
        if data.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _limited(io.BytesIO(), MOST_UNPACKED, f"{name}, unpacked,", sum(i.file_size for i in archive.infolist()))
            members = [member for member in archive.namelist() if not re.match(r"__MACOSX|.*/$", member)]
            if len(members) == 1:
                data, path = _limited(archive.open(members[0]), MOST_UNPACKED, f"{name}, unpacked,"), Path(members[0])
                guesses.append(Guess("compression", "zip", "its first bytes"))
            else:
                path = Path("a.xlsx" if "xl/workbook.xml" in members else "a.zip")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot read {name}: it is damaged or cut short ({error}); save it again") from error
    suffix = next((suffix for mark, suffix in _SIGNATURES.items() if data.startswith(mark)), path.suffix.lower())
    return Source(name, data, suffix, tuple(guesses))


def _limited(file: IO[bytes], most: int, name: str, declared: int = 0) -> bytes:
    if declared > most or len(data := file.read(most + 1)) > most:
        raise ValueError(f"{name} is larger than the limit of {most >> 20:,} MiB; use a part of it")
    return data


def decode(source: Source, overrides: Overrides, known: Collection[str]) -> tuple[str, Guess]:
    """The text, without the padding that loggers leave. `known` names, from the other file, settle a code page."""
    encoding, evidence = _unicode(source.data)
    if overrides.encoding and not (encoding and "encoding" in overrides.shared):
        encoding, evidence = overrides.encoding, "--encoding"
    elif not encoding:
        encoding, evidence = _code_page(source.data, known)
    try:
        text = source.data.decode(encoding).removeprefix("\ufeff").rstrip("\0\x1a")
    except LookupError:
        raise ValueError(f"--encoding: {encoding!r} is not an encoding; try utf-8, cp1252, cp1251 or gbk") from None
    except UnicodeError as error:
        raise ValueError(f"{source.name} is not valid {encoding} text; name its encoding with --encoding") from error
    if "\0" in text:  # A logger that lost power leaves a run of them, and then starts a new row.
        text = re.sub(r"(?<![\r\n\0])\0{4,}+(?![\r\n])", "\n", text.lstrip("\0")).replace("\0", "")
    if len(re.findall(r"[\1-\x08\x0e-\x19]", text[:4096])) > 2 + len(text[:4096]) / 100:
        raise ValueError(f"{source.name} is not a text table; save it as CSV, or name its encoding with --encoding")
    return text, Guess("encoding", encoding, evidence)


def _unicode(data: bytes) -> tuple[str | None, str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding, "its byte-order mark"
    head = data[:4096].rstrip(b"\0")
    for encoding, pattern in (("32-le", b".\0\0\0"), ("32-be", b"\0\0\0."), ("16-le", b".\0"), ("16-be", b"\0.")):
        units = re.findall(b"." * len(pattern), head, re.S)
        if 2 * sum(bool(re.fullmatch(pattern.replace(b".", b"[^\0]"), unit)) for unit in units) > len(units):
            return f"utf-{encoding}", "the places of its zero bytes"
    if data.isascii():
        return "utf-8", "no byte says otherwise"
    return ("utf-8", "it is valid UTF-8") if _decoded(data, "utf-8") else (None, "")


def _code_page(data: bytes, known: Collection[str]) -> tuple[str, str]:
    # Digits tell a detector nothing, and a few accents or degree signs mislead it.
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:100])[:100_000]
    texts = {page: text for page in _CODE_PAGES if (text := _decoded(lines, page))}
    foreign = {word for name in known if not name.isascii() for word in tokens(name)}
    shared = {page: len(foreign & set(tokens(text))) for page, text in texts.items()}
    if len(set(shared.values())) > 1:
        return max(shared, key=shared.__getitem__), f"{UNSURE}it spells the other file's names"
    if "cp1252" in texts and not re.search(rb"[\x80-\xff]{3}", lines):
        return "cp1252", f"{UNSURE}its few accents stand alone"
    # One header is too little for a detector, but Chinese and Russian each keep to a range of their own.
    if re.fullmatch(rb"(?:[\0-\x7f]|[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])*", lines) and re.search(rb"[\xa1-\xbf]", lines):
        return "gb18030", f"{UNSURE}its bytes pair into common Chinese characters"

    import charset_normalizer

    best = charset_normalizer.from_bytes(lines).best()
    if not (best and best.coherence) and re.fullmatch(rb"[\0-\x7f\xa8\xb0\xb8\xb9\xc0-\xff]*", lines):
        return "cp1251", f"{UNSURE}its bytes are all Cyrillic letters"
    return best.encoding if best else "latin-1", f"{UNSURE}the statistics of its letters"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
