"""The figures of a simulation, which for the paper's example are the paper's."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.report.style import colour, fluorescence_axis, generation_colours, log_axis, panels

if TYPE_CHECKING:
    import xarray

_TOLERANCES = (1e-3, 1e-6)


def _densities(details: "xarray.Dataset") -> Figure:
    unit = details.attrs["time_unit"]
    figure, cells = panels(2, 2, 3.2)
    x = details["fluorescence"].to_numpy()
    for (ax,), name, title in zip(cells, ("label_density", "measured_density"), ("Label", "Measured")):
        for time, curve, shade in zip(
            details["time"].to_numpy(), details[name].to_numpy(), generation_colours(details.sizes["time"])
        ):
            ax.plot(x, x * curve, color=shade, label=f"{unit} {time:g}")
        fluorescence_axis(ax, x[0] / 10, x[0], x[-1])
        ax.set(title=title, xlabel="Fluorescence", ylabel="Cells per log unit", ylim=(0, None))
    if details.sizes["time"] <= 12:
        cells[1][0].legend(loc="upper right")
    return figure


def draw_simulation(details: "xarray.Dataset") -> Iterator[tuple[str, Figure]]:
    unit = details.attrs["time_unit"]
    if "label_density" in details:
        yield "densities", _densities(details)

    figure, ((sizes,), (divisions,)) = panels(2, 2, 3.2)
    times, counts = details["course_time"].to_numpy(), details["course"].to_numpy()
    shares = counts / counts.sum(axis=1, keepdims=True)
    shown = min(int(np.flatnonzero(shares.max(axis=0) > 0.003).max()) + 1, 16)
    for generation, shade in enumerate(generation_colours(shown)):
        sizes.plot(times, counts[:, generation], color=shade, label=str(generation))
    sizes.legend(ncols=4, loc="upper left", title="Generation", handlelength=1, columnspacing=0.8)
    sizes.set(
        title="Subpopulation sizes", xlabel=f"Time ({unit}s)", ylabel="Cells per founder", ylim=(0, 1.4 * counts.max())
    )
    divisions.plot(times, shares @ np.arange(shares.shape[1]), color=colour(0))
    divisions.set(title="Mean number of divisions", xlabel=f"Time ({unit}s)", ylim=(0, None))
    yield "subpopulations", figure

    figure, ((error,), (by_time,), (by_tolerance,)) = panels(3, 3, 3.0)
    for name, style in (("truncation_error", "-"), ("truncation_bound", "--")):
        if name in details:
            _draw_truncation(details[name].to_numpy(), times, unit, style, (error, by_time, by_tolerance))
    log_axis(error, 1e-10, 100)
    error.set(title="Truncation error", xlabel="Generations kept, S", ylabel="Cells lost per founder", xlim=(0, 35))
    by_time.set(title="Required S over time", xlabel=f"Time ({unit}s)", ylabel="S", ylim=(0, None))
    by_tolerance.set(title="Required S by tolerance", xlabel="Tolerance (log10)", ylabel="S", ylim=(0, None))
    for ax in (error, by_time, by_tolerance):
        ax.legend()
    yield "truncation", figure


def _draw_truncation(lost: np.ndarray, times: np.ndarray, unit: str, style: str, axes: tuple[Axes, Axes, Axes]) -> None:
    """`lost` is (time, S)."""

    def required(errors: np.ndarray, tolerance: float) -> np.ndarray:
        return np.where((errors <= tolerance).any(axis=-1), (errors <= tolerance).argmax(axis=-1), np.nan)

    hide, exponents = "_" * (style != "-"), np.linspace(-10, -1, 91)
    for index, at in enumerate((len(times) // 2, len(times) - 1)):
        line = {"linestyle": style, "color": colour(index), "label": f"{hide}{unit} {times[at]:g}"}
        axes[0].plot(np.maximum(lost[at], 1e-30), **line)
        axes[2].plot(exponents, [required(lost[at], 10**exponent) for exponent in exponents], **line)
    for index, tolerance in enumerate(_TOLERANCES):
        axes[1].plot(
            times,
            required(lost, tolerance),
            linestyle=style,
            color=colour(index + 2),
            label=f"{hide}tolerance {tolerance:g}",
        )
