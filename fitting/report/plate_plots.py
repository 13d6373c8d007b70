"""Many wells at a glance. They share one set of axes, which draws a hundred times as fast as a grid of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fitting.base.wells import WELL, could_be_a_plate
from fitting.report.histogram_plots import prepare_axis
from fitting.report.style import COLOURS, INK, MUTED, row_panels, short
from fitting.results.result import Result
from fitting.results.summary import compared_quantities, plain_name
from fitting.results.well_names import well_titles

_MOST_DONORS = 4  # side by side
_COLUMNS = 8
_ROW_HEIGHT = 0.85  # inches


def histogram_sheet(result: Result, samples: Sequence[str]) -> Figure:
    """Each sample's events (grey) and fit (line), bin by bin. A failed well's name is marked."""
    peaks = result.tables["peaks"]
    bins_of = dict(list(peaks[peaks["sample"].isin(samples)].groupby("sample")))
    failed = {sample["name"] for sample in result.record["samples"] if sample.get("failed")}
    rows, titles = math.ceil(len(samples) / _COLUMNS), well_titles(result.record)
    figure = Figure(figsize=(10.5, rows * _ROW_HEIGHT))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, _COLUMNS), ylim=(rows, 0))
    ax.set_axis_off()
    areas, lines = [], []
    for index, name in enumerate(samples):
        (row, column), counts = divmod(index, _COLUMNS), bins_of[name][["observed", "expected"]].fillna(0).to_numpy()
        x = column + np.linspace(0.04, 0.96, len(counts))
        observed, expected = row + 0.94 - 0.72 * counts.T / counts.max()
        areas.append(np.column_stack([[x[0], *x, x[-1]], [row + 0.94, *observed, row + 0.94]]))
        lines.append(np.column_stack([x, expected]))
        label, shade = (f"✕ {titles[name]}", COLOURS[1]) if name in failed else (titles[name], INK)
        ax.text(column + 0.04, row + 0.16, short(label, 24), fontsize=6.5, color=shade)
    ax.add_collection(PolyCollection(areas, facecolors=MUTED, alpha=0.55, linewidths=0))
    ax.add_collection(LineCollection(lines, colors=COLOURS[1], linewidths=0.7))
    return figure


def _places(samples: list[dict[str, Any]]) -> list[tuple[int, int]] | None:
    """Each sample's row and column, from its `well` or its name, if these give every sample a place of its own."""
    matches = [WELL.findall(sample.get("well") or sample["name"]) for sample in samples]
    places = [(ord(own[-1][0].upper()) - ord("A"), int(own[-1][1]) - 1) for own in matches if own]
    is_plate = any(sample.get("well") for sample in samples) or could_be_a_plate(own[-1][0] for own in matches if own)
    return places if is_plate and len(set(places)) == len(matches) else None


def plate_map(result: Result, population: str | None) -> Figure:
    """The leading statistic of each well. Controls are hollow, and a cross marks a flagged well."""
    samples = [s for s in result.record["samples"] if population is None or s["population"] in (None, population)]
    name, places = compared_quantities(result)[0], _places(samples)
    columns = 24 if len(samples) > 96 or any(row > 7 or column > 11 for row, column in places or ()) else 12
    y, x = np.transpose(places or [divmod(index, columns) for index in range(len(samples))])
    rows, cell = y.max() + 1, 0.5 if columns == 12 else 0.36
    width, height = 10.5, rows * cell + 0.55
    figure = Figure(figsize=(width, height))
    ax = figure.add_axes((0.45 / width, 0.05 / height, columns * cell / width, rows * cell / height))
    table = result.statistics.set_index("sample").reindex([sample["name"] for sample in samples])
    size, is_flagged = (cell * 60) ** 2, table["flags"].fillna("").to_numpy() != ""
    ax.scatter(x, y, size, facecolors="none", edgecolors=MUTED, linewidths=0.6)
    wells = ax.scatter(x, y, size, table[name].to_numpy(), cmap="viridis", linewidths=0)
    ax.scatter(x[is_flagged], y[is_flagged], size / 3, COLOURS[1], marker="x", linewidths=2)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    ax.set_xticks(range(columns), [str(column + 1) * bool(places) for column in range(columns)])
    ax.set_yticks(range(rows), [chr(ord("A") + row) if places else str(row * columns + 1) for row in range(rows)])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    order = "" if places else ", in the sheet's order: a `well` column would place them"
    ax.set_title(
        plain_name(name) + f" of {short(population or '')}" * bool(population) + order, y=1, pad=16, fontsize=9
    )
    bar = figure.add_axes(
        ((0.75 + columns * cell) / width, 0.1 / height, 0.14 / width, (min(rows * cell, 3) - 0.1) / height)
    )
    figure.colorbar(wells, bar)
    return figure


def stacked_histograms(result: Result) -> Figure:
    """Each condition's pooled wells, one above the other, for the first few donors."""
    arms, peaks = [arm["name"] for arm in result.record["arms"]], dict(list(result.tables["peaks"].groupby("sample")))
    donors = list(dict.fromkeys(s["donor"] for s in result.record["samples"] if s["role"] == "sample"))[:_MOST_DONORS]

    def draw(index: int, ax: Axes) -> None:
        own = [sample for sample in result.record["samples"] if sample["donor"] == donors[index]]
        rows = [
            [s for s in own if s["role"] == "undivided" and s.get("population") == own[0].get("population")],
            *([s for s in own if s["role"] == "sample" and s["arms"] == [arm]] for arm in arms),
        ]
        axis = prepare_axis(result, own[0]["name"], ax)
        for row, wells in enumerate(rows):
            if wells := [well for well in wells if well["time"] == wells[-1]["time"]]:
                bins = (
                    axis
                    if np.array_equal(peaks[wells[0]["name"]]["upper"], axis.rows["upper"])
                    else prepare_axis(result, wells[0]["name"], ax)
                )
                alike = [
                    peaks[w["name"]]["observed"].to_numpy() for w in wells if len(peaks[w["name"]]) == len(bins.rows)
                ]
                counts = np.sum(alike, axis=0) * bins.per_width
                shade = COLOURS[0] if row else MUTED
                ax.fill_between(
                    bins.centres, row - 1.15 * counts / counts.max(), row, color=shade, alpha=0.6, linewidth=0.4
                )
        ax.set_yticks(
            np.arange(len(rows)) - 0.3,
            ["undivided control" * bool(rows[0]), *(short(arm or "", 30) for arm in arms)],
            fontsize=8,
        )
        ax.tick_params(axis="y", length=0)
        ax.set(
            ylim=(len(arms) + 0.1, -1.2),
            title=short(donors[index] or "", 20),
            xlabel=short(result.record["channel"] or "Fluorescence"),
        )

    return row_panels(len(donors), round(1.5 * (len(arms) + 1)), draw)
