"""Finding fonts for the letters that Matplotlib's own lacks, such as those of Chinese names."""

import logging
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text

_MOST_NAMED = 12
_warned_of = set[str]()


def fonts_for_its_letters(figure: Figure) -> list[str]:
    """Give a figure's texts any further fonts that they need, and return their families.

    If the machine has no font for some letter, warn of it once.
    """
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if not letter.isspace()}
    lacking = _lacking_in(font_manager.findfont(font_manager.FontProperties()), letters)
    families = []
    for path in _installed() if lacking else ():
        if (left := _lacking_in(path, lacking)) != lacking:
            families.append(_family_of(path))
            lacking = left
        if not lacking:
            break
    for text in texts if families else ():
        text.set_fontfamily([*rcParams["font.family"], *families])
    if lacking - _warned_of:
        _warned_of.update(lacking)
        logging.getLogger("hpcsignal").warning(
            "No font on this machine has the letters %s, so the plots show boxes for them in PNG "
            "and PDF. Install a font that has them, such as Noto Sans CJK for Chinese, Japanese "
            "and Korean. The pages and SVG files use the reader's fonts.",
            "".join(sorted(lacking)[:_MOST_NAMED]),
        )
    return families


@cache
def _installed() -> list[str]:
    """Matplotlib's own list would miss a font that was installed after its first use."""
    # A font of last resort has every letter, but only as a box.
    paths = [path for path in font_manager.findSystemFonts() if "LastResort" not in path]
    return sorted(paths, key=lambda path: ("Regular" not in path, "Bold" in path, path))


def _lacking_in(path: str, letters: Iterable[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # a damaged font, or one of pictures
        return {*letters}
    return {one for one in letters if not (font.scalable and font.get_char_index(ord(one)))}


@cache
def _family_of(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return font_manager.get_font(path).family_name
