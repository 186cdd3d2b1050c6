"""Fitting text into a drawing, before it is known which font the reader's browser will use."""

import unicodedata


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def width_em(text: str) -> float:
    """Return a width that the usual sans-serif fonts stay within."""
    return sum(map(_letter_em, text))


def fitted(text: str, most_em: float) -> str:
    """Cut a text short if it is too wide."""
    text = printable(text)
    if width_em(text) <= most_em:
        return text
    left_em = most_em - width_em("…")
    kept = ""
    for letter in text:
        left_em -= _letter_em(letter)
        if left_em < 0:
            break
        kept += letter
    return kept.rstrip() + "…"


def _letter_em(letter: str) -> float:
    if letter in " .,:;'|/()-ijlftrI":
        return 0.41
    if letter in "MWmw@%…" or unicodedata.east_asian_width(letter) in "WF":
        return 1.05
    return 0.64 if letter.isascii() and (letter.islower() or letter.isdigit()) else 0.8
