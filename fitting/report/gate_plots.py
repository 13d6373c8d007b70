"""A gate on its events."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from fitting.report.style import COLOURS, INK, MUTED, fluorescence_axis, short, widened
from fitting.results.result import Result

_SHOWN = (0.001, 0.999)  # quantiles of the events, so that a few strays do not stretch the axes


def gate(result: Result, number: int, ax: Axes) -> Axes:
    """The parent's events, blue inside the gate, with its outline."""
    entry, rows = result.record["gates"][number], result.tables["gate_plots"].query("gate == @number")
    for part, shade in (("outside", MUTED), ("inside", COLOURS[0])):
        points = rows[rows["part"] == part]
        ax.plot(points["x"], points["y"], ".", color=shade, markersize=1.6, markeredgewidth=0, rasterized=True)
    outline, events = rows[rows["part"] == "outline"], rows[rows["part"] != "outline"]
    ax.plot(outline["x"], outline["y"], color=INK, linewidth=0.9)
    for name, cofactor in zip("xy", entry["cofactors"]):
        ends = [*np.nanquantile(events[name], _SHOWN), *outline[name].dropna()]
        low, high = min(ends), max(ends)
        if cofactor:
            low, high = widened(low, high, cofactor, margin=0.2)
            fluorescence_axis(ax, cofactor, low, high, axis=name)
        else:
            margin = 0.03 * (high - low) or 1.0
            ax.set(**{f"{name}lim": (low - margin, high + margin)})
            getattr(ax, f"{name}axis").set(major_locator=MaxNLocator(nbins=4), major_formatter=EngFormatter(sep=""))
    title = (
        f"{short(entry['path'].rpartition('/')[2], most=22)}: {entry['share']:.1%} in {short(entry['sample'], most=18)}"
    )
    ax.set_title(title, fontsize=8.5)
    ax.set(xlabel=short(entry["axes"][0]), ylabel=short(entry["axes"][1], most=30))
    return ax
