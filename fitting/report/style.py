"""What all figures share: colours that suit colour-blind readers, the fluorescence axis, and panel grids."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.base.arrays import Floats

# Okabe and Ito's palette
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
INK, MUTED = "#1c2430", "#8a93a0"
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
PAGE_WIDTH = 10.5  # inches, of every figure in a report
_DOTS_PER_INCH = 150
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}  # so that files repeat
_MOST_DECADES_NAMED = 7
_HIGHEST_DECADE = 12  # of fluorescence, beyond any instrument's
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # sample names are text, whatever they contain
    "svg.fonttype": "none",
    "svg.hashsalt": "dlsp",
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's browser supplies the font
        yield


def colour(index: int, among: int = 0) -> Any:
    """Among more than the palette tells apart, a shade of one scale."""
    if among > len(COLOURS):
        return matplotlib.colormaps["plasma"](0.9 * index / (among - 1))
    return COLOURS[index % len(COLOURS)]


def generation_colours(count: int) -> Floats:
    return matplotlib.colormaps["viridis"](np.linspace(0.95, 0.05, max(count, 2)))


def panels(count: int, columns: int = 3, height: float = 2.5, lower: float = 0.0) -> tuple[Figure, list[list[Axes]]]:
    """A page-wide grid with fixed margins, which draws much faster than an automatic layout.

    Each panel is a list of one axes or, with `lower`, of two: the second that many inches high.
    """
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(PAGE_WIDTH, rows * height))
    cell = PAGE_WIDTH / columns
    margin = 0.9 if columns == 4 else 0.68  # four columns show parameters, whose tick labels are long

    def add_axes(left: float, bottom: float, inches: float) -> Axes:
        width = cell - margin - 0.15
        return figure.add_axes((left / PAGE_WIDTH, bottom / rows / height, width / PAGE_WIDTH, inches / rows / height))

    cells = []
    for index in range(count):
        row, column = divmod(index, columns)
        left, bottom = column * cell + margin, (rows - 1 - row) * height + 0.5
        if lower:
            cells.append([add_axes(left, bottom + lower + 0.06, height - 0.86 - lower), add_axes(left, bottom, lower)])
        else:
            cells.append([add_axes(left, bottom, height - 0.8)])
    return figure, cells


def row_panels(count: int, rows: int, draw: Callable[[int, Axes], Any]) -> Figure:
    """Panels side by side that have the same rows, whose names stand once, on the left."""
    width, height = PAGE_WIDTH, 0.95 + max(0.24 * rows, min(0.45 * rows, 1.8))
    figure = Figure(figsize=(width, height))
    axes = [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]
    for index, ax in enumerate(axes):
        draw(index, ax)
    margin = 0.3 + 0.07 * max(len(label.get_text()) for label in axes[0].get_yticklabels())
    cell = (width - margin) / count
    for index, ax in enumerate(axes):
        ax.set_position(((margin + index * cell) / width, 0.5 / height, (cell - 0.25) / width, 1 - 0.85 / height))
        ax.tick_params(labelleft=index == 0)
    return figure


def rendered(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=_DOTS_PER_INCH, metadata=_NO_DATE.get(file_format))
    return buffer.getvalue()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots()[1]


def short(name: str, most: int = 36) -> str:
    """At most so many characters, which Matplotlib will not read as a formula."""
    if len(name) > most:
        name = name[: most - 1] + "…"
    return name.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else name


def every_nth(count: int, most: int) -> int:
    """The stride that thins `count` items down to at most `most`."""
    return 1 + count // most


def power_of_ten(exponent: int) -> str:
    return f"{10.0**exponent:g}" if 0 <= exponent <= 2 else "10" + str(exponent).translate(SUPERSCRIPTS)


def fluorescence_axis(ax: Axes, cofactor: float, left: float, right: float, axis: str = "x") -> None:
    """An arcsinh axis: logarithmic above `cofactor`, and able to show zero and negative values."""
    there_and_back = (lambda x: np.arcsinh(x / cofactor), lambda t: cofactor * np.sinh(t))
    getattr(ax, f"set_{axis}scale")("function", functions=there_and_back)
    ticks = _fluorescence_ticks(cofactor, left, right)
    getattr(ax, f"set_{axis}ticks")(list(ticks), list(ticks.values()))
    getattr(ax, f"set_{axis}lim")(left, right)


def widened(left: float, right: float, cofactor: float, margin: float) -> Floats:
    """The ends of an arcsinh axis, each moved out by `margin` on that scale."""
    return cofactor * np.sinh(np.arcsinh(np.array([left, right]) / cofactor) + np.array([-margin, margin]))


def _fluorescence_ticks(cofactor: float, left: float, right: float) -> dict[float, str]:
    """Zero and the powers of ten, or three round numbers where the axis holds too few of those."""
    exponents = range(math.ceil(math.log10(cofactor * 0.8)), _HIGHEST_DECADE + 1)
    decades = {10.0**exponent: power_of_ten(exponent) for exponent in exponents}
    ticks = {0.0: "0"} | decades | {-position: "−" + label for position, label in decades.items()}
    shown = {position: label for position, label in ticks.items() if left <= position <= right}
    if len(shown) >= 2:
        return shown
    inner = np.geomspace(max(left, right / 50), right, num=5)[1:-1]
    rounded = [float(f"{position:.1g}") for position in inner]
    return {position: f"{position:g}" for position in rounded}


def log_axis(ax: Axes, lowest: float, highest: float) -> None:
    """A logarithmic y axis with plain labels."""
    ax.set_yscale("log")
    low, high = math.log10(lowest), math.log10(highest)
    exponents = range(math.ceil(low), math.floor(high) + 1)
    named = exponents[:: every_nth(len(exponents), _MOST_DECADES_NAMED)]
    ticks = {10.0**exponent: power_of_ten(exponent) for exponent in named}
    if len(ticks) < 3:
        steps = [digit * 10.0**exponent for exponent in range(math.floor(low), math.ceil(high)) for digit in (1, 2, 5)]
        ticks = {step: _abbreviated(step) for step in steps if lowest <= step <= highest}
    ax.minorticks_off()
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(lowest, highest)


def _abbreviated(number: float) -> str:
    if number >= 1e6:
        return f"{number / 1e6:g}M"
    if number >= 1e3:
        return f"{number / 1e3:g}k"
    return f"{number:g}"
