"""Fonts for the characters of a user's labels that the plot's own font lacks."""

import warnings
from functools import cache

from mdmsim.errors import ModelWarning
from mdmsim.report.plots.library import Figure, Text, font_manager

# These come with matplotlib, and draw placeholders or mathematical signs in place of the characters that they claim.
_MISLEADING_FAMILIES = (
    "Last Resort",
    "cm",
    "STIXNonUnicode",
    "STIXSize",
    "DejaVu Sans Display",
    "DejaVu Serif Display",
)


def add_fallback_fonts(figure: Figure) -> None:
    """Give each of the figure's texts the installed fonts that it needs, and warn of characters that none has."""
    boxes = set()
    for text in figure.findobj(Text):
        if text.get_usetex() or text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        paths = _paths_of(text)
        for character in sorted(set(text.get_text())):
            if character.isascii() or any(_has_glyph(path, character) for path in paths):
                continue
            family = _family_with(character)
            if family is None:
                boxes.add(character)
            elif family not in families:
                families.append(family)
        text.set_fontfamily(families)
    if boxes:
        warnings.warn(
            f"No font that matplotlib knows has the characters {' '.join(sorted(boxes))}, so the plots show boxes in "
            "their place. Change the label, or install a font that has them and clear matplotlib's font cache.",
            ModelWarning,
            stacklevel=2,
        )


def _paths_of(text: Text) -> list[str]:
    """Return the files of the font families that a text has already."""
    paths: list[str] = []
    for family in text.get_fontfamily():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        paths.append(font_manager.findfont(properties))
    return paths


def _has_glyph(path: str, character: str) -> bool:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # The file has gone, or holds only bitmaps.
        return False
    return font.get_char_index(ord(character)) != 0


@cache
def _family_with(character: str) -> str | None:
    """Return the first family, by name, whose upright and regular font has this character."""
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_regular = font.style == "normal" and font.weight in (400, "normal", "regular")
        if is_regular and not font.name.startswith(_MISLEADING_FAMILIES) and _has_glyph(font.fname, character):
            return font.name
    return None
