"""The figures of a simulation, which for the paper's example are the paper's."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.base.arrays import Floats
from fitting.report.style import colour, fluorescence_axis, generation_colours, log_axis, panels

if TYPE_CHECKING:
    import xarray

_TOLERANCES = (1e-3, 1e-6)  # cells lost per founder, for which the generations required are drawn over time
_VISIBLE_SHARE = 0.003  # of the cells, from which a generation is drawn
_MOST_GENERATIONS = 16  # four rows of a legend
_MOST_TIMES_NAMED = 12


class _TruncationAxes(NamedTuple):
    error: Axes
    by_time: Axes
    by_tolerance: Axes


def draw_simulation(details: "xarray.Dataset") -> Iterator[tuple[str, Figure]]:
    if "label_density" in details:
        yield "densities", _densities(details)
    yield "subpopulations", _subpopulations(details)
    yield "truncation", _truncation(details)


def _densities(details: "xarray.Dataset") -> Figure:
    unit, times, x = details.attrs["time_unit"], details["time"].to_numpy(), details["fluorescence"].to_numpy()
    figure, ((label,), (measured,)) = panels(count=2, columns=2, height=3.2)
    for ax, name, title in ((label, "label_density", "Label"), (measured, "measured_density", "Measured")):
        for time, density, shade in zip(times, details[name].to_numpy(), generation_colours(len(times))):
            ax.plot(x, x * density, color=shade, label=f"{unit} {time:g}")
        fluorescence_axis(ax, cofactor=x[0] / 10, left=x[0], right=x[-1])
        ax.set(title=title, xlabel="Fluorescence", ylabel="Cells per log unit", ylim=(0, None))
    if len(times) <= _MOST_TIMES_NAMED:
        measured.legend(loc="upper right")
    return figure


def _subpopulations(details: "xarray.Dataset") -> Figure:
    xlabel = f"Time ({details.attrs['time_unit']}s)"
    figure, ((sizes,), (divisions,)) = panels(count=2, columns=2, height=3.2)
    times, counts = details["course_time"].to_numpy(), details["course"].to_numpy()
    shares = counts / counts.sum(axis=1, keepdims=True)
    last_visible = int(np.flatnonzero(shares.max(axis=0) > _VISIBLE_SHARE).max())
    for generation, shade in enumerate(generation_colours(min(last_visible + 1, _MOST_GENERATIONS))):
        sizes.plot(times, counts[:, generation], color=shade, label=str(generation))
    sizes.legend(ncols=4, loc="upper left", title="Generation", handlelength=1, columnspacing=0.8)
    sizes.set(title="Subpopulation sizes", xlabel=xlabel, ylabel="Cells per founder", ylim=(0, 1.4 * counts.max()))
    divisions.plot(times, shares @ np.arange(shares.shape[1]), color=colour(0))
    divisions.set(title="Mean number of divisions", xlabel=xlabel, ylim=(0, None))
    return figure


def _truncation(details: "xarray.Dataset") -> Figure:
    unit, times = details.attrs["time_unit"], details["course_time"].to_numpy()
    figure, cells = panels(count=3, columns=3, height=3.0)
    axes = _TruncationAxes(*(ax for (ax,) in cells))
    for name in ("truncation_error", "truncation_bound"):
        if name in details:
            _draw_truncation(details[name].to_numpy(), times, unit, axes, is_bound=name == "truncation_bound")
    log_axis(axes.error, lowest=1e-10, highest=100)
    axes.error.set(
        title="Truncation error", xlabel="Generations kept, S", ylabel="Cells lost per founder", xlim=(0, 35)
    )
    axes.by_time.set(title="Required S over time", xlabel=f"Time ({unit}s)", ylabel="S", ylim=(0, None))
    axes.by_tolerance.set(title="Required S by tolerance", xlabel="Tolerance (log10)", ylabel="S", ylim=(0, None))
    for ax in axes:
        ax.legend()
    return figure


def _draw_truncation(lost: Floats, times: Floats, unit: str, axes: _TruncationAxes, is_bound: bool) -> None:
    """`lost` is (time, S). A bound is dashed, and stays out of the legend, as any label that starts with _ does."""
    style, prefix = ("--", "_") if is_bound else ("-", "")
    exponents = np.linspace(-10, -1, num=91)
    for index, at in enumerate((len(times) // 2, len(times) - 1)):
        line = {"linestyle": style, "color": colour(index), "label": f"{prefix}{unit} {times[at]:g}"}
        axes.error.plot(np.maximum(lost[at], 1e-30), **line)  # a logarithmic axis has no 0
        axes.by_tolerance.plot(exponents, [_required(lost[at], 10**exponent) for exponent in exponents], **line)
    for index, tolerance in enumerate(_TOLERANCES):
        label = f"{prefix}tolerance {tolerance:g}"
        axes.by_time.plot(times, _required(lost, tolerance), linestyle=style, color=colour(index + 2), label=label)


def _required(lost: Floats, tolerance: float) -> Floats:
    """The least S that loses no more than the tolerance, or NaN if none does."""
    suffices = lost <= tolerance
    return np.where(suffices.any(axis=-1), suffices.argmax(axis=-1), np.nan)
