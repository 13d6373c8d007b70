"""Cells that change their type: each type's share, and the chance of change."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fitting.report.style import colour, panels, short
from fitting.results.result import Result
from fitting.results.type_notes import with_arm_titles

_MOST_PANELS = 40
_MOST_IN_LEGEND = 13  # arms, which fill a panel's height
_SEEN = 0.002  # of the cells, from which a generation is drawn


def type_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    if "transitions" in result.tables:
        yield "transitions", _transitions_figure(result)
    if "types" in result.tables:
        yield "types", _types_figure(result)


def _transitions_figure(result: Result) -> Figure:
    table = with_arm_titles(result.tables["transitions"], result)
    keys = ["from", "to", "at"] if "at" in table else ["from", "to"]
    transitions = [rows for _, rows in table.groupby(keys, sort=False)]
    figure, cells = panels(2 * len(transitions), columns=2, height=3.0)
    for (spare,) in cells[1::2]:  # room for the legends
        spare.remove()
    for rows, (ax,) in zip(transitions, cells[::2]):
        _chances(rows, result.record["time_unit"], ax)
    return figure


def _types_figure(result: Result) -> Figure:
    table = with_arm_titles(result.tables["types"], result)
    last = table.loc[table["share"] > _SEEN, "generation"].max()
    groups = list(table[table["generation"] <= last].groupby("title", sort=False))[:_MOST_PANELS]
    figure, cells = panels(len(groups), columns=5, height=2.0)
    for (title, rows), (ax,) in zip(groups, cells):
        _shares(rows, ax).set_title(short(str(title), most=24))
    (first,) = cells[0]
    first.legend(handlelength=0.8, loc="upper left", borderaxespad=0)
    first.set_ylim(top=1.45 * first.get_ylim()[1])
    return figure


def _chances(table: pd.DataFrame, time_unit: str, ax: Axes) -> None:
    first, arms = table.iloc[0], list(table.groupby("title", sort=False))
    if first.get("at") == "any_time":
        scale, xlabel, ylabel = 1, "Generation", f"Rate per {time_unit}"
    else:
        scale, xlabel, ylabel = 100, "Division", "Daughters (%)"
    for index, (title, rows) in enumerate(arms):
        estimate, lower, upper = (rows[name].to_numpy() * scale for name in ("estimate", "lower", "upper"))
        offset = 0.3 * (index / len(arms) - 0.5) if len(arms) > 1 else 0.0  # keeps the arms' intervals apart
        places, shade = rows["generation"] + offset, colour(index, len(arms))
        ax.plot(places, estimate, "o-", color=shade, markersize=4, label=short(str(title)))
        ax.vlines(places, lower, upper, color=shade, linewidth=1)
    ax.set(title=short(f"{first['from']} to {first['to']}", most=50), xlabel=xlabel, ylabel=ylabel, ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(arms) <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _shares(table: pd.DataFrame, ax: Axes) -> Axes:
    below = np.zeros(table["generation"].nunique())
    for index, (name, rows) in enumerate(table.groupby("population", sort=False)):
        ax.bar(
            rows["generation"], 100 * rows["share"], bottom=below, color=colour(index), label=short(str(name), most=16)
        )
        below += 100 * rows["share"].to_numpy()
    ax.set(xlabel="Generation", ylabel="Percent of cells", ylim=(0, 1.1 * below.max()))
    ax.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True))
    return ax
