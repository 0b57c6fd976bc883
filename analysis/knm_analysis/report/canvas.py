"""The look that all plots share. Only the modules that draw import this one."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from knm.arrays import Floats
from knm_analysis.report.page import Picture

# From Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#66707d")
BLUE, ORANGE, GREEN, RED, *_, GREY = COLOURS
_WIDTH_INCHES = 10.5
_MOST_POINTS = 4000
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a variable's name is just a $
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "date.converter": "concise",
    "grid.alpha": 0.25,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
}


class Canvas:
    """A titled grid of axes."""

    def __init__(self, title: str, rows: int, columns: int, height: float, **grid: Any) -> None:
        self._title = title
        self.figure = Figure(figsize=(_WIDTH_INCHES, height), dpi=110, layout="constrained")
        self.figure.suptitle(shortened(title, 120), fontweight="bold", fontsize=11)
        self.axes = self.figure.subplots(rows, columns, squeeze=False, **grid)

    def picture(self, caption: str = "") -> Picture:
        """The finished plot, with one legend of everything that has a label."""
        entries: dict[str, Any] = {}
        for axes in self.axes.flat:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if entries:
            columns = len(entries) if len(entries) <= 6 else min(6, -(-len(entries) // 2))
            handles, labels = list(entries.values()), list(entries)
            self.figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        png = io.BytesIO()
        self.figure.savefig(png, format="png")
        return Picture(self._title, png.getvalue(), caption)


@contextmanager
def drawing(
    title: str, rows: int = 1, columns: int = 1, *, height: float = 3.6, **grid: Any
) -> Iterator[Canvas]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name may be in a script that the font lacks; the page's tables still spell it.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield Canvas(title, rows, columns, height, **grid)


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def envelope(values: Floats) -> Any:
    """The places of the lowest and highest value in each stretch, so that no spike is lost."""
    size = -(-2 * len(values) // _MOST_POINTS)
    if size <= 2:
        return slice(None)
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    lowest = np.where(np.isnan(padded), np.inf, padded).argmin(axis=1)
    highest = np.where(np.isnan(padded), -np.inf, padded).argmax(axis=1)
    starts = np.arange(len(padded)) * size
    return np.unique(np.concatenate((starts + lowest, starts + highest)).clip(0, len(values) - 1))
