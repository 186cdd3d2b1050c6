"""Writing a table as LaTeX, for a paper to `\\input`. It needs no package."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpcsignal.formats.files import replacing

_ESCAPES = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these two would belong to the line break before them.
    "[": "{[}",
    "*": "{*}",
}
_LIGATURE = re.compile(r"([-'])(?=\1)")


def write_latex(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    text_columns: int,
    notes: Sequence[str] = (),
) -> None:
    """The first columns hold text, and the others figures, as in "-1,200.5 ± 0.3" or "85%".

    The `notes` become comments, from which to write a caption.
    """
    alignment = "l" * text_columns + "r" * (len(header) - text_columns)
    lines = [f"% {_one_line(note)}" for note in notes]
    lines += [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _row(map(escaped, header)),
        r"\hline",
    ]
    for row in rows:
        lines.append(_row([*map(escaped, row[:text_columns]), *map(_figure, row[text_columns:])]))
    lines += [r"\hline", r"\end{tabular}", ""]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines), "utf-8")


def escaped(text: str) -> str:
    """Return LaTeX that prints a text as it is."""
    return _LIGATURE.sub(r"\1{}", _one_line(text).translate(str.maketrans(_ESCAPES)))


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _figure(text: str) -> str:
    return text and "${}$".format(text.replace("±", r"\pm").replace(",", "{,}").replace("%", r"\%"))


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
