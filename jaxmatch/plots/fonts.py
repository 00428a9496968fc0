"""Labels in any script: in a font that has the characters, or else spelled so that they can be read."""

import functools
from contextlib import suppress
from typing import Any

from matplotlib import font_manager, rcParams


def label_style(text: str, fallback: str) -> tuple[str, dict[str, Any]]:
    """A label and its text properties. If no installed font has its characters, `fallback` and its ASCII part."""
    families = list(rcParams["font.family"])
    needed = {ord(character) for character in text if not (character.isascii() or character.isspace())}
    needed -= _characters(str(font_manager.findfont(font_manager.FontProperties()))) if needed else set()
    if needed:
        if (family := _family_with(frozenset(needed))) is None:
            rest = "".join(character for character in text if ord(character) not in needed).strip(" _-")
            return f"{fallback} {rest}".strip(), {"parse_math": False}
        families.append(family)
    return text, {"parse_math": False, "fontfamily": families}


def _characters(path: str) -> set[int]:
    return set(font_manager.get_font(path).get_charmap())


@functools.cache
def _family_with(needed: frozenset[int]) -> str | None:
    # matplotlib's list of fonts is cached, and misses those installed since.
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(listed | set(font_manager.findSystemFonts()), key=lambda p: ("bold" in p.lower(), p)):
        with suppress(OSError, RuntimeError, NotImplementedError):
            name = font_manager.get_font(path).family_name
            # Last Resort has a box for every character.
            if "last" not in name.lower() and needed <= _characters(path):
                if path not in listed:
                    font_manager.fontManager.addfont(path)
                return name
    return None
