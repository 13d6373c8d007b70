"""Measured cells by generation beside the model's, and the cohort plots."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from fitting.report.histogram_plots import visible_generations
from fitting.report.style import COLOURS, INK, MUTED, short
from fitting.results.result import Result

_MOST_HARVESTS = 9  # of one arm; donors that were harvested at other times are pooled into as many
_MANY_WELLS = 10  # from which their dots are grey, so that the line still shows


class HarvestPanel(NamedTuple):
    title: str
    samples: list[str]


def measured_cells(result: Result) -> pd.DataFrame | None:
    """sample, time, generation, observed and expected: counts, or the percent of a histogram's cells."""
    if "fitted_counts" in result.tables:
        return result.tables["fitted_counts"]
    table = result.generations
    if "free_fraction" not in table:
        return None
    table = table[table["generation"] <= visible_generations(result)]
    return table.assign(observed=100 * table["free_fraction"], expected=100 * table["fraction"])


def harvest_panels(result: Result) -> list[HarvestPanel]:
    samples = pd.DataFrame([sample for sample in result.record["samples"] if sample["role"] == "sample"])
    samples["arm"] = [arms[0] if len(arms) == 1 else "" for arms in samples["arms"]]
    order = ["", *(arm["name"] for arm in result.record["arms"])]
    panels = []
    for arm, arm_samples in sorted(samples.groupby("arm"), key=lambda pair: order.index(pair[0])):
        harvests = arm_samples["time"]
        if harvests.nunique() > _MOST_HARVESTS:
            harvests = pd.cut(harvests, _MOST_HARVESTS)
        for _, wells in arm_samples.groupby(harvests, observed=True):
            span = " to ".join(dict.fromkeys(f"{time:.4g}" for time in (wells["time"].min(), wells["time"].max())))
            title = ", ".join(filter(None, [short(str(arm), most=18), f"{result.record['time_unit']} {span}"]))
            panels.append(HarvestPanel(title, list(wells["name"])))
    return panels


def by_generation(table: pd.DataFrame, panel: HarvestPanel, ylabel: str, ax: Axes) -> Axes:
    """Dots are wells, and the line is the mean of what the model gives them."""
    rows = table[table["sample"].isin(panel.samples)]
    model = rows.groupby("generation")["expected"].mean()
    shade = INK if len(panel.samples) < _MANY_WELLS else MUTED
    ax.plot(rows["generation"], rows["observed"], "o", color=shade, markersize=2.8)
    ax.plot(model.index, model, "-", color=COLOURS[1], linewidth=1.3)
    ax.set(xlabel="Generation", ylabel=ylabel, ylim=(0, 1.08 * np.nanmax(rows[["observed", "expected"]].to_numpy())))
    ax.set_title(panel.title, fontsize=8.5)
    ax.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True))
    ax.yaxis.set(major_locator=MaxNLocator(nbins=3), major_formatter=EngFormatter(sep=""))
    return ax
