"""Conditions against each other: each donor's values, contrasts, and dose curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.report.style import COLOURS, INK, MUTED, axes_or_new, colour, short
from fitting.results.dose_notes import spelt
from fitting.results.result import Result
from fitting.results.summary import arm_estimates, arm_names, by_series, plain_name

_RATIO_TICKS = (0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 4, 10)


def _comparison_labels(result: Result, table: pd.DataFrame) -> pd.Series:
    """The reference is named only where it is not the same throughout."""
    labels = table["condition"] + (" vs " + table["reference"] if table["reference"].nunique() > 1 else "")
    times = pd.Series([contrast.get("time") for contrast in result.record["contrasts"]], dtype=float)[table.index]
    return (
        labels + times.map(f", {result.record['time_unit']} {{:.3g}}".format)
        if labels.duplicated().any() and times.notna().all()
        else labels
    )


def _ratio_axis(ax: Axes) -> None:
    ax.axvline(1, color=MUTED, linewidth=1)
    ax.set_xscale("log")
    ax.minorticks_off()
    left, right = np.clip(ax.get_xlim(), [0.1, 1.3], [0.75, 10])
    ticks = [x for x in _RATIO_TICKS if left <= x <= right and (right / left < 5 or x not in (0.75, 1.25, 1.5))]
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xlim(left, right)


def _draw_intervals(ax: Axes, y: Floats, table: pd.DataFrame, shade: str) -> None:
    """One that the data leave open spans the axis, for a bare dot would look exact."""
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
    for index, ((condition, reference), own) in enumerate(pairs):
        y = np.array([names.index(name) for name in own["name"]]) + 0.6 * (index + 0.5) / pairs.ngroups - 0.3
        label = short(condition, 20) + f"\nvs {short(reference, 17)}" * (len(references) > 1)
        _draw_intervals(ax, y, own, colour(index + 1))
        ax.plot(own["estimate"], y, "o", color=colour(index + 1), markersize=4, label=label)
    _ratio_axis(ax)
    ax.set_yticks(range(len(names)), [short(plain_name(name), 26) for name in names])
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
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_yticks(y, [short(label, 40) for label in _comparison_labels(result, table)], fontsize=8)
    against = f" {'to' if is_ratio else 'from'} {short(table['reference'].iloc[0], 16)}" * (
        table["reference"].nunique() == 1
    )
    ax.set(
        ylim=(len(table) - 0.5, -0.5), title=plain_name(name), xlabel=("Ratio" if is_ratio else "Difference") + against
    )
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
        donors = result.tables["donors"][lambda frame: frame["quantity"] == name]
        candidates = donors.assign(arm=arm_names(result, donors)).merge(
            means.assign(y=y), on="arm", suffixes=("", "_mean")
        )
        # A donor's own harvest belongs to the row whose time is nearest.
        gaps = (candidates["time"] - candidates["time_mean"]).abs().fillna(0)
        nearest = candidates.loc[
            gaps.groupby([candidates["arm"], candidates["donor"], candidates["time"].fillna(0)]).idxmin()
        ]
        shades = list(nearest["donor"].map(donor_colours(result).get))
        ax.scatter(nearest["estimate"], nearest["y"] + 0.25, s=12, c=shades, linewidths=0)
    ax.set_yticks(y, [short(label, 40) for label in means["label"]], fontsize=8)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(ylim=(len(means) - 0.4, -0.6), title=plain_name(name), xlabel=means["unit"].iloc[0])
    return ax


def dose_curve(result: Result, name: str, ax: Axes) -> Axes:
    """Hill curves, with each dose's interval and its donors. A dashed line marks the EC50; dose 0 is on the left."""
    curves = by_series(result, "dose_response")[lambda frame: frame["quantity"] == name]
    arms = pd.DataFrame(result.record["arms"]).fillna({"series": "", "name": ""}).dropna(subset="dose")
    means = arms.merge(arm_estimates(result, name), left_on="name", right_on="arm")
    steps = np.unique(arms["dose"][arms["dose"] > 0])
    zero, doses = steps[0] / 4, np.geomspace(steps[0] / 4, steps[-1] * 2, 100)
    each = [rows for _, rows in curves.groupby(curves["parameter"].eq("bottom").cumsum())]
    for index, rows in enumerate(each):
        series, shade = rows["condition"].iloc[0], colour(index, len(each))
        bottom, top, ec50, hill = rows["estimate"]
        ax.plot(doses, bottom + (top - bottom) / (1 + (ec50 / doses) ** hill), color=shade, label=short(series, 20))
        ax.axvline(ec50, color=shade, linewidth=0.8, linestyle="--")
        own = means[means["series"] == series]
        if "time" in rows and own["arm"].duplicated().any():
            own = own.loc[(own["time"] - rows["time"].iloc[0]).abs().groupby(own["arm"]).idxmin()]
            ax.lines[-2].set_label(
                short(f"{series}, {result.record['time_unit']} {rows['time'].iloc[0]:.3g}".lstrip(", "), 24)
            )
        ax.vlines(own["dose"].clip(lower=zero), own["lower"], own["upper"], color=shade)
        ax.plot(
            own["dose"].clip(lower=zero), own["estimate"], "o:" if np.isnan(ec50) else "o", color=shade, markersize=4.5
        )
        if "donors" in result.tables and curves["condition"].nunique() == len(each):
            donors = by_series(result, "donors").query("quantity == @name and condition == @series")
            ax.plot(
                donors["dose"].clip(lower=zero) * 1.07, donors["estimate"], ".", color=shade, alpha=0.45, markersize=5
            )
    ax.set_xscale("log")
    ax.minorticks_off()
    ticks, units = steps[:: 1 + len(steps) // 9], [unit for unit in arms["dose_unit"].unique() if unit]
    dosed = [arm for arm in result.record["arms"] if arm["dose"]]
    labels = [spelt(dose, dosed) if units == ["ratio"] else f"{dose:.3g}" for dose in ticks]
    ax.set_xticks([zero, *ticks], ["0", *labels])
    xlabel = "Dose" + f" ({short(', '.join(units), 20)})" * bool(units)
    ax.set(xlim=(zero / 1.3, doses[-1]), title=plain_name(name), xlabel=xlabel, ylabel=means["unit"].iloc[0])
    if len(each) > 1:
        ax.legend(handlelength=0.8)
    return ax
