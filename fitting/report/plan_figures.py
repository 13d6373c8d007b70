"""The figures of a plan."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.report.style import INK, MUTED, colour, every_nth, generation_colours, log_axis, panels, row_panels
from fitting.results.plan import Plan, share_in_background

_MOST_CHOICES = 10
_MOST_NUMBERED = 14  # generations
_LONGEST_BAR = 3  # times the error of the best choice
_SEEN = 0.01  # the share of the cells from which a generation is drawn in full


def draw_plan(plan: Plan) -> Iterator[tuple[str, Figure]]:
    if "background" in plan.tables and plan.tables["background"]["time"].nunique() > 1:
        yield "background", _background(plan, plan.tables["background"])
    if "choices" in plan.tables:
        yield "choices", _choices(plan, plan.tables["choices"])


def _background(plan: Plan, table: pd.DataFrame) -> Figure:
    figure, ((labels,), (sunk,)) = panels(count=2, columns=2, height=3.3)
    _draw_labels(table, labels)
    shares = share_in_background(table)
    sunk.plot(shares.index, 100 * shares, color=colour(0))
    sunk.set(title="Cells in the background", ylabel="Per cent", ylim=(-2, 100))
    for ax in (labels, sunk):
        ax.set_xlabel(f"Time ({plan.record['time_unit']}s); dotted lines are the harvests")
        for time in plan.times:
            ax.axvline(time, color=MUTED, linestyle=":", linewidth=0.8)
    return figure


def _draw_labels(table: pd.DataFrame, ax: Axes) -> None:
    edge = table["background"].iloc[0]
    last = int(table.loc[table["share"] > _SEEN, "generation"].max())
    for generation, shade in zip(range(last + 1), generation_colours(last + 1)):
        rows = table[table["generation"] == generation]
        ax.plot(rows["time"], rows["label"], color=shade, linewidth=0.6)
        ax.plot(rows["time"], rows["label"].where(rows["share"] > _SEEN), color=shade, linewidth=3)
        if generation % every_nth(last, _MOST_NUMBERED) == 0:
            end = rows["time"].iloc[-1], rows["label"].iloc[-1]
            ax.annotate(str(generation), end, xytext=(4, 0), textcoords="offset points", va="center", fontsize=8)
    lowest = min(edge, table.loc[table["generation"] == last, "label"].min()) / 3
    ax.axhspan(lowest, edge, color=MUTED, alpha=0.25, linewidth=0)
    ax.annotate(" background", (table["time"].iloc[0], edge / 1.2), va="top", color=INK)
    log_axis(ax, lowest, 2 * max(table["label"].max(), edge))
    ax.set(title="Each generation's label; thick where it holds cells", ylabel="Median fluorescence")


def _choices(plan: Plan, table: pd.DataFrame) -> Figure:
    """The best few, and the worst."""
    shown = table.iloc[sorted({*range(min(len(table), _MOST_CHOICES)), len(table) - 1})]
    places, offered = -np.arange(len(shown)), plan.record["choice"]["among"]

    def draw(panel: int, ax: Axes) -> None:
        if panel == 0:
            for place, times in zip(places, shown["times"]):
                chosen = [float(time) for time in times.split()]
                ax.plot(offered, [place] * len(offered), ".", color=MUTED, markersize=2)
                ax.plot(chosen, [place] * len(chosen), "o", color=colour(0))
            ax.set(title="Harvests", xlabel=f"Time ({plan.record['time_unit']}s)")
        else:
            errors = shown["error_over_draws"].fillna(shown["error"])
            ratios = errors / errors.iloc[0]
            bars = ax.barh(places, ratios.clip(upper=_LONGEST_BAR), color=colour(0), height=0.6)
            ax.bar_label(bars, [f"{ratio:.2f}" for ratio in ratios], fontsize=8, padding=3)
            ax.set(title="Error, over that of the best choice", xlim=(0, _LONGEST_BAR + 0.4))
        ax.set_yticks(places, [f"{rank + 1} of {len(table)}" for rank in shown.index])
        ax.set_ylim(places[-1] - 0.7, 0.7)

    return row_panels(count=2, rows=len(shown), draw=draw)
