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
    rows, width = math.ceil(count / columns), 10.5
    figure = Figure(figsize=(width, rows * height))
    cell, made = width / columns, []
    margin = 0.9 if columns == 4 else 0.68  # four columns show parameters, whose tick labels are long
    for index in range(count):
        left, bottom = (index % columns) * cell + margin, (rows - 1 - index // columns) * height + 0.5
        spans = [(bottom + lower + 0.06, height - 0.86 - lower), (bottom, lower)] if lower else [(bottom, height - 0.8)]
        made.append(
            [
                figure.add_axes((left / width, y / rows / height, (cell - margin - 0.15) / width, h / rows / height))
                for y, h in spans
            ]
        )
    return figure, made


def row_panels(count: int, rows: int, draw: Callable[[int, Axes], Any]) -> Figure:
    """Panels side by side that have the same rows, whose names stand once, on the left."""
    width, height = 10.5, 0.95 + max(0.24 * rows, min(0.45 * rows, 1.8))
    figure = Figure(figsize=(width, height))
    axes = [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]
    for index, ax in enumerate(axes):
        draw(index, ax)
    names = 0.3 + 0.07 * max(len(label.get_text()) for label in axes[0].get_yticklabels())
    cell = (width - names) / count
    for index, ax in enumerate(axes):
        ax.set_position(((names + index * cell) / width, 0.5 / height, (cell - 0.25) / width, 1 - 0.85 / height))
        ax.tick_params(labelleft=index == 0)
    return figure


def rendered(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer,
        format=file_format,
        dpi=150,
        metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format),
    )
    return buffer.getvalue()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots()[1]


def short(name: str, most: int = 36) -> str:
    return (name if len(name) <= most else name[: most - 1] + "…").replace(
        "$", r"\$" if matplotlib.rcParams["text.parse_math"] else "$"
    )


def power_of_ten(exponent: int) -> str:
    return f"{10.0**exponent:g}" if 0 <= exponent <= 2 else "10" + str(exponent).translate(SUPERSCRIPTS)


def fluorescence_axis(ax: Axes, cofactor: float, left: float, right: float, axis: str = "x") -> None:
    """An arcsinh axis: logarithmic above `cofactor`, and able to show zero and negative values."""
    getattr(ax, f"set_{axis}scale")(
        "function", functions=(lambda x: np.arcsinh(x / cofactor), lambda t: cofactor * np.sinh(t))
    )
    exponents = range(math.ceil(math.log10(cofactor * 0.8)), 13)
    ticks = (
        {0.0: "0"}
        | {10.0**e: power_of_ten(e) for e in exponents}
        | {-(10.0**e): "−" + power_of_ten(e) for e in exponents}
    )
    shown = {position: label for position, label in ticks.items() if left <= position <= right}
    if len(shown) < 2:
        shown = {
            position: f"{position:g}"
            for position in (float(f"{x:.1g}") for x in np.geomspace(max(left, right / 50), right, 5)[1:-1])
        }
    getattr(ax, f"set_{axis}ticks")(list(shown), list(shown.values()))
    getattr(ax, f"set_{axis}lim")(left, right)


def log_axis(ax: Axes, lowest: float, highest: float) -> None:
    """A logarithmic y axis with plain labels."""
    ax.set_yscale("log")
    exponents = list(range(math.ceil(math.log10(lowest)), math.floor(math.log10(highest)) + 1))
    ticks = {10.0**e: power_of_ten(e) for e in exponents[:: 1 + len(exponents) // 7]}
    if len(ticks) < 3:
        steps = [
            m * 10.0**e
            for e in range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest)))
            for m in (1, 2, 5)
        ]
        ticks = {
            x: f"{x / 1e6:g}M" if x >= 1e6 else f"{x / 1e3:g}k" if x >= 1e3 else f"{x:g}"
            for x in steps
            if lowest <= x <= highest
        }
    ax.minorticks_off()
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(lowest, highest)
