"""Generation shares, and curves over time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from fitting.base.errors import InputError, suggest
from fitting.report.count_plots import measured_cells
from fitting.report.histogram_plots import visible_generations
from fitting.report.style import INK, axes_or_new, colour, generation_colours, log_axis, short
from fitting.results.arms import conditions
from fitting.results.result import Result
from fitting.results.well_names import in_order_of_time, well_titles

_MOST_NUMBERED = 24  # bars whose generations are numbered
_NUMBERED_EVERY = 12  # bars, among more than that
_DRAWN_FROM, _NUMBERED_FROM = 0.05, 2.5  # percent of a bar
_MOST_IN_LEGEND = 6  # conditions
_MANY_WELLS = 60  # from which their dots are smaller
_LOG_RANGE = 1e-6  # the most that a logarithmic axis reaches down from its greatest value
CURVE_TITLES = {
    "mean_division_rate": "Division rate, all cells",
    "division_rate": "Division rate by generation",
    "mean_death_rate": "Death rate, all cells",
    "death_rate": "Death rate by generation",
    "generation_share": "Generation shares",
    "population_size": "Population size",
    "cohort_number": "Cohort number",
    "mean_division_number": "Mean division number",
    "mean_divisions": "Mean number of divisions",
}


class _Line(NamedTuple):
    label: str
    shade: Any
    rows: pd.DataFrame


def generations(result: Result, ax: Axes | None = None) -> Axes:
    """Each sample's cells by generation, as stacked bars."""
    return generations_of(result, in_order_of_time(result.record, result.generations["sample"]), axes_or_new(ax))


def generations_of(result: Result, samples: Sequence[str], ax: Axes) -> Axes:
    fractions = result.generations.pivot(index="sample", columns="generation", values="fraction")
    shares = 100 * fractions.loc[samples].to_numpy()
    starts = np.cumsum(shares, axis=1) - shares
    shades = generation_colours(visible_generations(result))
    rows, numbers = np.nonzero(shares[:, : len(shades)] > _DRAWN_FROM)
    left, right = starts[rows, numbers], (starts + shares)[rows, numbers]
    top, bottom = rows - 0.4, rows + 0.4
    corners = np.moveaxis(np.array([[left, top], [right, top], [right, bottom], [left, bottom]]), -1, 0)
    ax.add_collection(PolyCollection(list(corners), facecolors=shades[numbers], edgecolors="white", linewidths=0.6))
    is_numbered = right - left > _NUMBERED_FROM
    if len(samples) > _MOST_NUMBERED:
        is_numbered &= rows % _NUMBERED_EVERY == 0
    for row, number, middle in zip(rows[is_numbered], numbers[is_numbered], ((left + right) / 2)[is_numbered]):
        is_light = shades[number][1] > 0.6  # by its green
        ink = INK if is_light else "white"
        ax.text(middle, row, str(number), ha="center", va="center_baseline", fontsize=8, color=ink)
    titles = well_titles(result.record)
    ax.set_yticks(range(len(samples)), [short(titles[name], most=28) for name in samples])
    ax.set(xlim=(0, 100), ylim=(len(samples) - 0.5, -0.5), xlabel="Percent of living cells, by generation")
    return ax


def curve(result: Result, quantity: str, condition: str | None = None, ax: Axes | None = None) -> Axes:
    """A quantity of `curves.csv` over time, with its band.

    One that goes by generation shows one `condition`, the reference by default; the others show all.
    """
    table = result.tables.get("curves", pd.DataFrame({"quantity": []}))
    if quantity not in set(table["quantity"]):
        raise InputError(f"this result has no curve '{quantity}'. {suggest(quantity, table['quantity'].unique())}")
    if condition is not None and condition not in conditions(result):
        named = [name for name in conditions(result) if name]
        advice = suggest(condition, named) if named else "Its samples name none."
        raise InputError(f"this result has no condition '{condition}'. {advice}")
    ax, rows = axes_or_new(ax), table[table["quantity"] == quantity]
    unit, title = result.record["time_unit"], CURVE_TITLES[quantity]
    is_by_generation = rows["generation"].notna().any()
    if is_by_generation:
        condition = conditions(result)[0] if condition is None else condition
        shades = generation_colours(visible_generations(result))
        rows = rows[(rows["condition"] == condition) & (rows["generation"] < len(shades))]
        lines = [_Line(f"{number:.0f}", shades[int(number)], part) for number, part in rows.groupby("generation")]
        if condition:
            title = f"{title.removesuffix(' by generation')}: {short(condition, most=16)}"
    else:
        lines = _condition_lines(rows, condition)
    _draw_lines(lines, is_by_generation, ax)
    ax.set(title=title, xlabel=f"Time ({unit}s)", ylabel=f"Per {unit}" if quantity.endswith("rate") else "")
    ax.xaxis.set_major_locator(MaxNLocator(nbins=6))
    ax.set_xlim(table["time"].min(), table["time"].max())
    points = _add_measured(result, quantity, condition, ax)
    if quantity in ("population_size", "cohort_number"):
        _cells_axis(result, rows, points, ax)
    else:
        _linear_axis(rows, points, ax, has_legend=len(lines) > 1)
    if quantity == "generation_share":
        ax.set_yticks([0, 0.5, 1])
    return ax


def _condition_lines(rows: pd.DataFrame, condition: str | None) -> list[_Line]:
    """A condition that is drawn alone keeps the colour that it has among all."""
    by_condition = rows.groupby("condition", sort=False)
    return [
        _Line(short(name, most=20), colour(index, by_condition.ngroups), part)
        for index, (name, part) in enumerate(by_condition)
        if condition in (None, name)
    ]


def _draw_lines(lines: list[_Line], is_by_generation: bool, ax: Axes) -> None:
    handles = []
    for _, shade, rows in lines:
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=shade, alpha=0.2, linewidth=0)
        handles += ax.plot(rows["time"], rows["estimate"], color=shade, linewidth=1.5)
    if len(lines) < 2:
        return
    if is_by_generation:
        columns, named = 6, np.arange(len(lines))
    else:  # many conditions are shades of one scale, in their order, so a few of them explain all
        columns = 2 if len(lines) > 3 else 1
        named = np.unique(np.linspace(0, len(lines) - 1, _MOST_IN_LEGEND).round().astype(int))
    ax.legend(
        [handles[index] for index in named],
        [lines[index].label for index in named],
        ncols=columns,
        loc="upper left",
        handlelength=0.8,
        columnspacing=0.7,
        handletextpad=0.4,
        borderaxespad=0.1,
    )


def _cells_axis(result: Result, rows: pd.DataFrame, points: list[float], ax: Axes) -> None:
    sizes = [*rows["estimate"][rows["estimate"] > 0], *points]
    log_axis(ax, max(min(sizes), max(sizes) * _LOG_RANGE) / 1.5, max(sizes) * 1.5)
    ax.set_ylabel("Cells" if any(sample["cells"] for sample in result.record["samples"]) else "Cells per founder")


def _linear_axis(rows: pd.DataFrame, points: list[float], ax: Axes, has_legend: bool) -> None:
    """A wide band is cut off at twice the highest estimate, or it would flatten the lines."""
    highest = min(np.nanmax(rows[["estimate", "upper"]].to_numpy(), initial=0), 2 * rows["estimate"].max())
    headroom = 1.4 if has_legend else 1.1
    ax.set_ylim(0, headroom * max([highest, *points]) or 1)
    ax.yaxis.set_major_locator(MaxNLocator(nbins=5))


def _add_measured(result: Result, quantity: str, condition: str | None, ax: Axes) -> list[float]:
    """A dot for each well that shows this quantity without a kinetic model. Returns their heights."""
    measured = _measured(result, quantity)
    if measured is None:
        return []
    measured = measured.dropna()
    samples = [sample for sample in result.record["samples"] if sample["name"] in measured]
    names = conditions(result)
    size = 4 if len(measured) < _MANY_WELLS else 2.2
    for index, name in enumerate(names):
        if condition in (None, name):
            wells = [sample for sample in samples if _is_in_arm(sample, name)]
            times, heights = [well["time"] for well in wells], measured[[well["name"] for well in wells]]
            ax.plot(times, heights, "o", clip_on=False, color=colour(index, len(names)), markersize=size)
    return measured.tolist()


def _measured(result: Result, quantity: str) -> pd.Series | None:
    """By well."""
    totals = pd.Series({sample["name"]: sample["cells"] for sample in result.record["samples"]}, dtype=float)
    if quantity == "population_size":
        return totals
    cells = measured_cells(result)
    if cells is None or quantity not in ("cohort_number", "mean_division_number"):
        return None
    precursors, by_well = cells["observed"] / 2.0 ** cells["generation"], cells["sample"]
    cohort = precursors.groupby(by_well).sum()
    if quantity == "cohort_number":
        return totals * cohort / cells["observed"].groupby(by_well).sum()
    return (precursors * cells["generation"]).groupby(by_well).sum() / cohort


def _is_in_arm(sample: dict[str, Any], arm: str) -> bool:
    """A sample that names no arm is common to all."""
    if "arms" not in sample:  # an older result, whose arms are its conditions
        return not sample["condition"] or sample["condition"] == arm
    return not sample["arms"] or arm in sample["arms"]
