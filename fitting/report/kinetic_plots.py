"""Generation shares, and curves over time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from fitting.base.errors import InputError, suggest
from fitting.report.count_plots import measured_cells
from fitting.report.histogram_plots import visible_generations
from fitting.report.style import INK, axes_or_new, colour, generation_colours, log_axis, short
from fitting.results.result import Result
from fitting.results.summary import conditions
from fitting.results.well_names import in_order_of_time, well_titles

_MOST_NUMBERED = 24  # bars whose generations are numbered
_MOST_IN_LEGEND = 6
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


def generations(result: Result, ax: Axes | None = None) -> Axes:
    """Each sample's cells by generation, as stacked bars."""
    return generations_of(result, in_order_of_time(result.record, result.generations["sample"]), axes_or_new(ax))


def generations_of(result: Result, samples: Sequence[str], ax: Axes) -> Axes:
    shares = (
        100 * result.generations.pivot(index="sample", columns="generation", values="fraction").loc[samples].to_numpy()
    )
    starts, shades = np.cumsum(shares, axis=1) - shares, generation_colours(visible_generations(result))
    rows, numbers = np.nonzero(shares[:, : len(shades)] > 0.05)
    left, right = starts[rows, numbers], (starts + shares)[rows, numbers]
    corners = np.transpose(
        [[left, rows - 0.4], [right, rows - 0.4], [right, rows + 0.4], [left, rows + 0.4]], (2, 0, 1)
    )
    ax.add_collection(PolyCollection(list(corners), facecolors=shades[numbers], edgecolors="white", linewidths=0.6))
    is_numbered = (right - left > 2.5) & ((len(samples) <= _MOST_NUMBERED) | (rows % 12 == 0))
    for row, number, middle in zip(rows[is_numbered], numbers[is_numbered], ((left + right) / 2)[is_numbered]):
        ink = INK if shades[number][1] > 0.6 else "white"
        ax.text(middle, row, str(number), ha="center", va="center_baseline", fontsize=8, color=ink)
    titles = well_titles(result.record)
    ax.set_yticks(range(len(samples)), [short(titles[name], 28) for name in samples])
    ax.set(xlim=(0, 100), ylim=(len(samples) - 0.5, -0.5), xlabel="Percent of living cells, by generation")
    return ax


def curve(result: Result, quantity: str, condition: str | None = None, ax: Axes | None = None) -> Axes:
    """A quantity of `curves.csv` over time, with its band.

    One that goes by generation shows one `condition`, the reference by default; the others show all.
    """
    table = result.tables.get("curves", pd.DataFrame({"quantity": []}))
    if quantity not in set(table["quantity"]):
        raise InputError(f"this result has no curve '{quantity}'. {suggest(quantity, table['quantity'].unique())}")
    ax, rows = axes_or_new(ax), table[table["quantity"] == quantity]
    unit, title = result.record["time_unit"], CURVE_TITLES[quantity]
    if rows["generation"].notna().any():
        condition = conditions(result)[0] if condition is None else condition
        shades = generation_colours(visible_generations(result))
        rows = rows[(rows["condition"] == condition) & (rows["generation"] < len(shades))]
        lines = [(f"{generation:.0f}", shades[int(generation)], own) for generation, own in rows.groupby("generation")]
        if condition:
            title = f"{title.removesuffix(' by generation')}: {short(condition, 16)}"
    else:
        by_condition = rows.groupby("condition", sort=False)
        lines = [
            (short(name, 20), colour(index, by_condition.ngroups), own)
            for index, (name, own) in enumerate(by_condition)
            if condition in (None, name)
        ]
    handles = []
    for _, shade, own in lines:
        ax.fill_between(own["time"], own["lower"], own["upper"], color=shade, alpha=0.2, linewidth=0)
        handles += ax.plot(own["time"], own["estimate"], color=shade, linewidth=1.5)
    if len(lines) > 1:
        columns = 6 if rows["generation"].notna().any() else 1 + (len(lines) > 3)
        # Many conditions are shades of one scale, in their order, so a few of them explain all.
        named = np.unique(
            np.linspace(0, len(lines) - 1, len(lines) if columns == 6 else _MOST_IN_LEGEND).round().astype(int)
        )
        ax.legend(
            [handles[index] for index in named],
            [lines[index][0] for index in named],
            ncols=columns,
            loc="upper left",
            handlelength=0.8,
            columnspacing=0.7,
            handletextpad=0.4,
            borderaxespad=0.1,
        )
    top = min(np.nanmax(rows[["estimate", "upper"]].to_numpy(), initial=0), 2 * rows["estimate"].max())
    ax.set(title=title, xlabel=f"Time ({unit}s)", ylabel=f"Per {unit}" if quantity.endswith("rate") else "")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.set_xlim(table["time"].min(), table["time"].max())
    points = _add_measured(result, quantity, condition, ax)
    if quantity in ("population_size", "cohort_number"):
        sizes = [*rows["estimate"][rows["estimate"] > 0], *points]
        log_axis(ax, max(min(sizes), max(sizes) * 1e-6) / 1.5, max(sizes) * 1.5)
        ax.set_ylabel("Cells" if any(sample["cells"] for sample in result.record["samples"]) else "Cells per founder")
    else:
        top = max([top, *points])
        ax.set_ylim(0, (1.4 if len(lines) > 1 else 1.1) * top or 1)
        ax.yaxis.set_major_locator(MaxNLocator(5))
    if quantity == "generation_share":
        ax.set_yticks([0, 0.5, 1])
    return ax


def _add_measured(result: Result, quantity: str, condition: str | None, ax: Axes) -> list[float]:
    """A dot for each well that shows this quantity without a kinetic model. Returns their heights."""
    samples, names = result.record["samples"], conditions(result)
    measured = pd.Series({sample["name"]: sample["cells"] for sample in samples}, dtype=float)
    if quantity != "population_size":
        cells = measured_cells(result)
        if cells is None or quantity not in ("cohort_number", "mean_division_number"):
            return []
        precursors, by_well = cells["observed"] / 2.0 ** cells["generation"], cells["sample"]
        cohort = precursors.groupby(by_well).sum()
        if quantity == "cohort_number":
            measured = measured * cohort / cells["observed"].groupby(by_well).sum()
        else:
            measured = (precursors * cells["generation"]).groupby(by_well).sum() / cohort
    measured = measured.dropna()
    for index, name in enumerate(names):
        own = [
            s for s in samples if s["name"] in measured and name in (s.get("arms", [s["condition"] or name]) or [name])
        ]
        if condition in (None, name):
            style = {"color": colour(index, len(names)), "markersize": 4 if len(measured) < 60 else 2.2}
            ax.plot([s["time"] for s in own], measured[[s["name"] for s in own]], "o", clip_on=False, **style)
    return measured.tolist()
