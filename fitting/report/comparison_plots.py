"""Conditions against each other: each donor's values, contrasts, and dose curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.report.style import COLOURS, INK, MUTED, axes_or_new, colour, every_nth, short
from fitting.results.arms import arm_estimates, arm_names, by_series
from fitting.results.dose_notes import spelt
from fitting.results.quantity_names import plain_name
from fitting.results.result import Result

_RATIO_TICKS = (0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 4, 10)
_FINE_TICKS, _FINE_UNDER = (0.75, 1.25, 1.5), 5  # they have room on an axis that spans less than this factor
_MOST_DOSES_NAMED = 9


def _comparison_labels(result: Result, table: pd.DataFrame) -> pd.Series:
    """The reference is named only where it is not the same throughout, and the time where labels would repeat."""
    labels = table["condition"]
    if table["reference"].nunique() > 1:
        labels = labels + " vs " + table["reference"]
    times = pd.Series([contrast.get("time") for contrast in result.record["contrasts"]], dtype=float)[table.index]
    if labels.duplicated().any() and times.notna().all():
        labels = labels + times.map(lambda time: f", {result.record['time_unit']} {time:.3g}")
    return labels


def _ratio_axis(ax: Axes) -> None:
    ax.axvline(1, color=MUTED, linewidth=1)
    ax.set_xscale("log")
    ax.minorticks_off()
    left, right = ax.get_xlim()
    left, right = np.clip(left, 0.1, 0.75), np.clip(right, 1.3, 10)  # always around 1, and at most tenfold
    ticks = [x for x in _RATIO_TICKS if left <= x <= right]
    if right / left >= _FINE_UNDER:
        ticks = [x for x in ticks if x not in _FINE_TICKS]
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xlim(left, right)


def _draw_intervals(ax: Axes, y: Floats, table: pd.DataFrame, shade: str) -> None:
    """An interval that the data leave open spans the axis, for a bare dot would look exact."""
    lower, upper = (table[end].to_numpy(float) for end in ("lower", "upper"))
    ax.hlines(y, lower, upper, color=shade)
    for height in y[np.isnan(lower + upper)]:
        ax.axhline(height, color=shade, linestyle=":", linewidth=1)


def contrasts(result: Result, ax: Axes | None = None) -> Axes:
    """Each condition's times and rates over the reference's."""
    ax, table = axes_or_new(ax), result.contrasts
    table = table[(table["kind"] == "ratio") & ~table["name"].str.startswith(("label_", "autofl"))]
    names, pairs = list(dict.fromkeys(table["name"])), table.groupby(["condition", "reference"], sort=False)
    references = table["reference"].unique()
    for index, ((condition, reference), rows) in enumerate(pairs):
        y = np.array([names.index(name) for name in rows["name"]]) + 0.6 * (index + 0.5) / pairs.ngroups - 0.3
        label = short(condition, most=20)
        if len(references) > 1:
            label += f"\nvs {short(reference, most=17)}"
        _draw_intervals(ax, y, rows, colour(index + 1))
        ax.plot(rows["estimate"], y, "o", color=colour(index + 1), markersize=4, label=label)
    _ratio_axis(ax)
    ax.set_yticks(range(len(names)), [short(plain_name(name), most=26) for name in names])
    ax.set(
        ylim=(max(len(names), 1) - 0.5, -0.5),
        xlabel=f"Ratio to {short(references[0])}" if len(references) == 1 else "Ratio",
    )
    if len(table):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def contrasts_of(result: Result, name: str, ax: Axes) -> Axes:
    """One quantity, with a row for each comparison."""
    table = result.contrasts[lambda frame: frame["name"] == name]
    y, is_ratio = np.arange(len(table), dtype=float), (table["kind"] == "ratio").all()
    _draw_intervals(ax, y, table, COLOURS[0])
    ax.plot(table["estimate"].astype(float), y, "o", color=COLOURS[0], markersize=4)
    if is_ratio:
        _ratio_axis(ax)
    else:
        ax.axvline(0, color=MUTED, linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(nbins=4))
    ax.set_yticks(y, [short(label, most=40) for label in _comparison_labels(result, table)], fontsize=8)
    xlabel = "Ratio" if is_ratio else "Difference"
    if table["reference"].nunique() == 1:
        xlabel += f" {'to' if is_ratio else 'from'} {short(table['reference'].iloc[0], most=16)}"
    ax.set(ylim=(len(table) - 0.5, -0.5), title=plain_name(name), xlabel=xlabel)
    return ax


def donor_colours(result: Result) -> dict[str, Any]:
    names = sorted(set(result.tables["donors"]["donor"])) if "donors" in result.tables else []
    return {name: colour(index, len(names)) for index, name in enumerate(names)}


def by_condition(result: Result, name: str, ax: Axes) -> Axes:
    """A row for each condition, with its mean and interval. Each donor is a dot, of one colour in all rows."""
    means = arm_estimates(result, name)
    y = np.arange(len(means))
    ax.hlines(y, means["lower"], means["upper"], color=INK, linewidth=1.2)
    ax.plot(means["estimate"], y, "|", color=INK, markersize=11, markeredgewidth=2)
    if "donors" in result.tables:
        donors = _donors_in_rows(result, name, means.assign(y=y))
        shades = list(donors["donor"].map(donor_colours(result).get))
        ax.scatter(donors["estimate"], donors["y"] + 0.25, s=12, c=shades, linewidths=0)
    ax.set_yticks(y, [short(label, most=40) for label in means["label"]], fontsize=8)
    ax.xaxis.set_major_locator(MaxNLocator(nbins=4))
    ax.set(ylim=(len(means) - 0.4, -0.6), title=plain_name(name), xlabel=means["unit"].iloc[0])
    return ax


def _donors_in_rows(result: Result, name: str, means: pd.DataFrame) -> pd.DataFrame:
    """Each donor's values, joined to the row of `means` that is of their arm and nearest to their harvest."""
    donors = result.tables["donors"][lambda frame: frame["quantity"] == name]
    donors = donors.assign(arm=arm_names(result, donors))
    candidates = donors.merge(means, on="arm", suffixes=("", "_mean"))
    gaps = (candidates["time"] - candidates["time_mean"]).abs().fillna(0)
    harvests = [candidates["arm"], candidates["donor"], candidates["time"].fillna(0)]
    return candidates.loc[gaps.groupby(harvests).idxmin()]


def dose_curve(result: Result, name: str, ax: Axes) -> Axes:
    """Hill curves, with each dose's interval and its donors. A dashed line marks the EC50; dose 0 is on the left."""
    table = by_series(result, "dose_response")[lambda frame: frame["quantity"] == name]
    curves = [parts for _, parts in table.groupby(table["parameter"].eq("bottom").cumsum())]
    arms = pd.DataFrame(result.record["arms"]).fillna({"series": "", "name": ""}).dropna(subset="dose")
    means = arms.merge(arm_estimates(result, name), left_on="name", right_on="arm")
    steps = np.unique(arms["dose"][arms["dose"] > 0])
    zero = steps[0] / 4  # where dose 0 stands on the logarithmic axis
    doses = np.geomspace(zero, steps[-1] * 2, num=100)
    shows_donors = "donors" in result.tables and table["condition"].nunique() == len(curves)
    for index, parts in enumerate(curves):
        series, shade = parts["condition"].iloc[0], colour(index, len(curves))
        points, label = means[means["series"] == series], short(series, most=20)
        if "time" in parts and points["arm"].duplicated().any():  # each harvest has its curve
            time = parts["time"].iloc[0]
            points = points.loc[(points["time"] - time).abs().groupby(points["arm"]).idxmin()]
            label = short(f"{series}, {result.record['time_unit']} {time:.3g}".lstrip(", "), most=24)
        bottom, top, ec50, hill = parts["estimate"]
        ax.plot(doses, bottom + (top - bottom) / (1 + (ec50 / doses) ** hill), color=shade, label=label)
        ax.axvline(ec50, color=shade, linewidth=0.8, linestyle="--")
        x = points["dose"].clip(lower=zero)
        ax.vlines(x, points["lower"], points["upper"], color=shade)
        ax.plot(x, points["estimate"], "o:" if np.isnan(ec50) else "o", color=shade, markersize=4.5)
        if shows_donors:
            donors = by_series(result, "donors").query("quantity == @name and condition == @series")
            beside = donors["dose"].clip(lower=zero) * 1.07
            ax.plot(beside, donors["estimate"], ".", color=shade, alpha=0.45, markersize=5)
    _dose_axis(result, ax, steps, zero, units=[unit for unit in arms["dose_unit"].unique() if unit])
    ax.set(xlim=(zero / 1.3, doses[-1]), title=plain_name(name), ylabel=means["unit"].iloc[0])
    if len(curves) > 1:
        ax.legend(handlelength=0.8)
    return ax


def _dose_axis(result: Result, ax: Axes, steps: Floats, zero: float, units: list[str]) -> None:
    ax.set_xscale("log")
    ax.minorticks_off()
    ticks = steps[:: every_nth(len(steps), _MOST_DOSES_NAMED)]
    dosed = [arm for arm in result.record["arms"] if arm["dose"]]
    labels = [spelt(dose, dosed) if units == ["ratio"] else f"{dose:.3g}" for dose in ticks]
    ax.set_xticks([zero, *ticks], ["0", *labels])
    ax.set_xlabel(f"Dose ({short(', '.join(units), most=20)})" if units else "Dose")
