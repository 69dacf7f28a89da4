"""What the figures share: a style, colours, panels, and the way to a file."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import scipy.linalg  # noqa: F401 (`style` can limit only the libraries that are loaded)
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import NullLocator
from threadpoolctl import threadpool_limits

from eegshift.report.formats import printable
from eegshift.trials import Array

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "o^sDvP"
_CLOSEST_TICKS = 0.19  # of the axis

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "svg.fonttype": "none",
    "image.cmap": "cividis",
    "svg.hashsalt": "eegshift",  # the same runs give the same bytes
    "pdf.fonttype": 42,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # else every pass measures the ticks, in case some stand at the top
    "savefig.dpi": 100,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: Figure

    def render(self, file_format: str) -> bytes:
        """Call inside `style()`, since ticks are made at drawing time."""
        if (layout := self.figure.get_layout_engine()) is not None:
            # To lay a figure out, savefig would draw it a second time.
            layout.execute(self.figure)
            self.figure.set_layout_engine(None)
        file = io.BytesIO()
        undated = {"Date" if file_format == "svg" else "CreationDate": None}
        self.figure.savefig(file, format=file_format, metadata=undated)
        return file.getvalue()


@contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says, and without changing theirs."""
    # On a busy machine, threads that wait for each other make a scalp map take seconds.
    with matplotlib.rc_context(), warnings.catch_warnings(), threadpool_limits(1):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # An SVG holds text, which the viewer draws with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(
    count: int = 1, size: tuple[float, float] = (6.4, 3.2), per_row: int = 3, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches each."""
    n_columns, n_rows = min(count, per_row), math.ceil(count / per_row)
    figure = Figure(figsize=(size[0] * n_columns, size[1] * n_rows), layout="constrained", dpi=72)
    FigureCanvasSVG(figure)  # so that its text is measured as it will be drawn
    grid = figure.subplots(n_rows, n_columns, squeeze=False, **shared).ravel()
    for spare in grid[count:]:
        spare.remove()
    return figure, list(grid[:count])


def look(series: int) -> dict[str, Any]:
    """A colour and a marker, so that colour never carries a meaning alone."""
    return {"color": _COLOURS[series % len(_COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}


def label(text: object, width: int = 36) -> str:
    return textwrap.fill(printable(text), width)


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], title: str | None = None) -> None:
    """To the right of the panel. Names are given outright, as matplotlib skips those that start with _."""
    labels = [label(name) for name in names]
    axes.legend(
        handles, labels, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(names) // 14
    )


def place_along(axis: XAxis | YAxis, values: Sequence[Any]) -> Array:
    """Lay a setting's values out along the axis, with ticks that stay apart, and return their positions."""
    if not all(type(value) in (int, float) for value in values):
        names = sorted(set(map(str, values)))
        shown = [label(name.replace("None", "null"), 14) for name in names]
        axis.set_ticks(range(len(names)), shown)
        axis.axes.set(**{f"{axis.axis_name}margin": 0.1})
        if axis.axis_name == "x" and len(shown) * min(max(map(len, shown)), 14) > 30:
            axis.set_tick_params(labelrotation=45, labelrotation_mode="xtick")
        return np.array([names.index(str(value)) for value in values])
    if min(values) > 0 and max(values) > 20 * min(values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_minor_locator(NullLocator())
    distinct = np.unique(values)
    steps = np.diff(axis.get_transform().transform(distinct))
    if (steps >= _CLOSEST_TICKS * steps.sum()).all():
        axis.set_ticks(distinct)
    axis.set_major_formatter("{x:.4g}")
    return np.array(values)


def heatmap(
    axes: Axes, values: Array, rows: Sequence[str], columns: Sequence[str], spec: str = "", **colours: Any
) -> AxesImage:
    """(rows, columns) values; NaN is left white. With a format `spec`, cells show numbers if they fit."""
    image = axes.imshow(values, aspect="auto", interpolation="none", **colours)
    across, down = (range(0, len(names), math.ceil(len(names) / 30)) for names in (columns, rows))
    is_crowded = len(columns) * max(map(len, columns)) > 36
    rotation = 90 if is_crowded else 0
    axes.set_xticks(across, [label(columns[i], 20) for i in across], rotation=rotation)
    axes.set_yticks(down, [label(rows[i], 20) for i in down])
    axes.spines[:].set_visible(False)
    if spec and max(values.shape) <= 12:
        middle = sum(image.get_clim()) / 2
        for y, row in enumerate(values):
            for x, value in enumerate(row):
                if not math.isnan(value):
                    ink = "white" if value < middle else "black"
                    axes.text(x, y, format(value, spec), ha="center", va="center", color=ink, size=8)
    return image


def square(n_cells: int) -> tuple[float, float]:
    """The size in inches of a heatmap with that many cells a side."""
    side = min(2.2 + 0.32 * n_cells, 7)
    return side + 1, side
