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
_SEEN = 0.002  # of the cells


def type_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    if "transitions" in result.tables:
        table = with_arm_titles(result.tables["transitions"], result)
        each = list(table.groupby(["from", "to", *["at"] * ("at" in table)], sort=False))
        figure, cells = panels(2 * len(each), 2, 3.0)
        for (spare,) in cells[1::2]:  # room for the legends
            spare.remove()
        for (_, rows), (ax,) in zip(each, cells[::2]):
            _chances(rows, result.record["time_unit"], ax)
        yield "transitions", figure
    if "types" in result.tables:
        table = with_arm_titles(result.tables["types"], result)
        last = table.loc[table["share"] > _SEEN, "generation"].max()
        groups = list(table[table["generation"] <= last].groupby("title", sort=False))[:_MOST_PANELS]
        figure, cells = panels(len(groups), 5, 2.0)
        for (title, rows), (ax,) in zip(groups, cells):
            _shares(rows, ax).set_title(short(str(title), 24))
        cells[0][0].legend(handlelength=0.8, loc="upper left", borderaxespad=0)
        cells[0][0].set_ylim(top=1.45 * cells[0][0].get_ylim()[1])
        yield "types", figure


def _chances(table: pd.DataFrame, time_unit: str, ax: Axes) -> None:
    first, arms = table.iloc[0], list(table.groupby("title", sort=False))
    is_rate = first.get("at") == "any_time"
    for index, (title, rows) in enumerate(arms):
        estimate, lower, upper = (
            rows[name].to_numpy() * (1 if is_rate else 100) for name in ("estimate", "lower", "upper")
        )
        places, shade = rows["generation"] + 0.3 * (index / len(arms) - 0.5) * (len(arms) > 1), colour(index, len(arms))
        ax.plot(places, estimate, "o-", color=shade, markersize=4, label=short(str(title)))
        ax.vlines(places, lower, upper, color=shade, linewidth=1)
    ax.set(title=short(f"{first['from']} to {first['to']}", 50), ylim=(0, None))
    ax.set(
        xlabel="Generation" if is_rate else "Division", ylabel=f"Rate per {time_unit}" if is_rate else "Daughters (%)"
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(arms) <= _MOST_PANELS // 3:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _shares(table: pd.DataFrame, ax: Axes) -> Axes:
    below = np.zeros(table["generation"].nunique())
    for index, (name, rows) in enumerate(table.groupby("population", sort=False)):
        ax.bar(rows["generation"], 100 * rows["share"], bottom=below, color=colour(index), label=short(str(name), 16))
        below += 100 * rows["share"].to_numpy()
    ax.set(xlabel="Generation", ylabel="Percent of cells", ylim=(0, 1.1 * below.max()))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return ax
