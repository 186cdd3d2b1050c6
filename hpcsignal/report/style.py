"""The look of every plot. Colour never carries a meaning alone: width or shape does too."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from hpcsignal.formats.files import replacing
from hpcsignal.model.arrays import Array
from hpcsignal.report.fonts import fonts_for_its_letters
from hpcsignal.report.lettering import printable

WIDTH_IN = 11
PAPER_IN = 7.1  # between the margins of A4, which is narrower than Letter
# From Okabe and Ito's palette for colour-blind readers.
GREEN = "#009e73"
YELLOW = "#e69f00"
RED = "#a83200"
BLUE = "#0072b2"
INK = "#222"
GREY = "#999"
_LONGEST_LABEL = 28
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

_SETTINGS: Any = {
    "text.parse_math": False,  # an id such as $x$ is text
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # A browser draws an SVG in its own fonts, and `rendered` sees to the other kinds.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(height_in: float, left_in: float = 0.9, top_in: float = 0.45) -> Figure:
    """Fixed margins, because automatic layout would draw every figure twice."""
    figure = Figure(figsize=(WIDTH_IN, height_in))
    figure.subplots_adjust(left_in / WIDTH_IN, 0.5 / height_in, 0.985, 1 - top_in / height_in)
    return figure


def label(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def margin_in(labels: list[str]) -> float:
    return 0.55 + 0.068 * max(map(len, labels), default=4)


def bars(axes: Any, from_x: Array, to_x: Array, y: Any, **look: Any) -> None:
    """Draw many level strokes as one line, which is far quicker and smaller than one each."""
    y = np.broadcast_to(y, len(from_x))
    strokes(axes, [from_x, to_x], [y, y], solid_capstyle="butt", **look)


def strokes(axes: Any, xs: list[Array], ys: list[Array], **look: Any) -> None:
    gap = np.full(len(xs[0]), np.nan)
    axes.plot(np.column_stack([*xs, gap]).ravel(), np.column_stack([*ys, gap]).ravel(), **look)


def rendered(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    others = kind != "svg" and fonts_for_its_letters(figure)
    # Publishers refuse Type 3 fonts, but not every font of a machine can be embedded as TrueType.
    with matplotlib.rc_context({"pdf.fonttype": 3 if others else 42}):
        figure.savefig(image, format=kind, dpi=130, metadata=_UNDATED.get(kind))
    return image.getvalue()


def save(figure: Figure, path: Path) -> None:
    with styled(), replacing(path) as draft:
        draft.write_bytes(rendered(figure, path.suffix[1:]))


def save_for_print(figure: Figure, stem: Path) -> None:
    """Save a plot as PNG, PDF and SVG."""
    for kind in ("png", "pdf", "svg"):
        save(figure, stem.with_name(f"{stem.name}.{kind}"))
        figure.set_layout_engine("none")  # the others keep the layout that was found
