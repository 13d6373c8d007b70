"""Many wells at a glance. They share one set of axes, which draws a hundred times as fast as a grid of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fitting.base.arrays import Floats
from fitting.base.wells import WELL, could_be_a_plate
from fitting.report.histogram_plots import Bins, prepare_axis
from fitting.report.style import COLOURS, INK, MUTED, PAGE_WIDTH, row_panels, short
from fitting.results.quantity_names import compared_quantities, plain_name
from fitting.results.result import Result
from fitting.results.well_names import well_titles

_MOST_DONORS = 4  # side by side
_COLUMNS = 8  # of a sheet of histograms
_ROW_HEIGHT = 0.85  # inches
_PLATE_ROWS, _PLATE_COLUMNS = 8, 12  # of a 96-well plate; one of 384 has twice as many of each


def histogram_sheet(result: Result, samples: Sequence[str]) -> Figure:
    """Each sample's events (grey) and fit (line), bin by bin. A failed well's name is marked."""
    peaks = result.tables["peaks"]
    bins_of = dict(list(peaks[peaks["sample"].isin(samples)].groupby("sample")))
    failed = {sample["name"] for sample in result.record["samples"] if sample.get("failed")}
    rows, titles = math.ceil(len(samples) / _COLUMNS), well_titles(result.record)
    figure = Figure(figsize=(PAGE_WIDTH, rows * _ROW_HEIGHT))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, _COLUMNS), ylim=(rows, 0))
    ax.set_axis_off()
    areas, lines = [], []
    for index, name in enumerate(samples):
        row, column = divmod(index, _COLUMNS)
        counts = bins_of[name][["observed", "expected"]].fillna(0).to_numpy()
        x = column + np.linspace(0.04, 0.96, len(counts))
        observed, expected = row + 0.94 - 0.72 * counts.T / counts.max()
        areas.append(np.column_stack([[x[0], *x, x[-1]], [row + 0.94, *observed, row + 0.94]]))
        lines.append(np.column_stack([x, expected]))
        label, shade = (f"✕ {titles[name]}", COLOURS[1]) if name in failed else (titles[name], INK)
        ax.text(column + 0.04, row + 0.16, short(label, most=24), fontsize=6.5, color=shade)
    ax.add_collection(PolyCollection(areas, facecolors=MUTED, alpha=0.55, linewidths=0))
    ax.add_collection(LineCollection(lines, colors=COLOURS[1], linewidths=0.7))
    return figure


def _places(samples: list[dict[str, Any]]) -> list[tuple[int, int]] | None:
    """Each sample's row and column, from its `well` or its name, if these give every sample a place of its own."""
    matches = [WELL.findall(sample.get("well") or sample["name"]) for sample in samples]
    wells = [candidates[-1] for candidates in matches if candidates]
    places = [(ord(well[0].upper()) - ord("A"), int(well[1]) - 1) for well in wells]
    is_plate = any(sample.get("well") for sample in samples) or could_be_a_plate(well[0] for well in wells)
    return places if is_plate and len(set(places)) == len(samples) else None


def _fits_96_wells(count: int, places: list[tuple[int, int]]) -> bool:
    is_inside = all(row < _PLATE_ROWS and column < _PLATE_COLUMNS for row, column in places)
    return is_inside and count <= _PLATE_ROWS * _PLATE_COLUMNS


def plate_map(result: Result, population: str | None) -> Figure:
    """The leading statistic of each well. Controls are hollow, and a cross marks a flagged well."""
    samples = result.record["samples"]
    if population is not None:
        samples = [sample for sample in samples if sample["population"] in (None, population)]
    name, places = compared_quantities(result)[0], _places(samples)
    if _fits_96_wells(len(samples), places or []):
        columns, cell = _PLATE_COLUMNS, 0.5
    else:
        columns, cell = 2 * _PLATE_COLUMNS, 0.36
    y, x = np.transpose(places or [divmod(index, columns) for index in range(len(samples))])
    rows = y.max() + 1
    width, height = PAGE_WIDTH, rows * cell + 0.55
    figure = Figure(figsize=(width, height))
    ax = figure.add_axes((0.45 / width, 0.05 / height, columns * cell / width, rows * cell / height))

    table = result.statistics.set_index("sample").reindex([sample["name"] for sample in samples])
    size, is_flagged = (cell * 60) ** 2, table["flags"].fillna("").to_numpy() != ""
    ax.scatter(x, y, s=size, facecolors="none", edgecolors=MUTED, linewidths=0.6)
    wells = ax.scatter(x, y, s=size, c=table[name].to_numpy(), cmap="viridis", linewidths=0)
    ax.scatter(x[is_flagged], y[is_flagged], s=size / 3, c=COLOURS[1], marker="x", linewidths=2)
    _plate_axes(ax, rows, columns, is_placed=bool(places))

    title = plain_name(name)
    if population:
        title += f" of {short(population)}"
    if not places:
        title += ", in the sheet's order: a `well` column would place them"
    ax.set_title(title, y=1, pad=16, fontsize=9)
    bar_left, bar_height = 0.75 + columns * cell, min(rows * cell, 3) - 0.1
    figure.colorbar(wells, cax=figure.add_axes((bar_left / width, 0.1 / height, 0.14 / width, bar_height / height)))
    return figure


def _plate_axes(ax: Axes, rows: int, columns: int, is_placed: bool) -> None:
    """Wells without a place are counted off instead."""
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    if is_placed:
        ax.set_xticks(range(columns), [str(column + 1) for column in range(columns)])
        ax.set_yticks(range(rows), [chr(ord("A") + row) for row in range(rows)])
    else:
        ax.set_xticks(range(columns), [""] * columns)
        ax.set_yticks(range(rows), [str(row * columns + 1) for row in range(rows)])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)


def stacked_histograms(result: Result) -> Figure:
    """Each condition's pooled wells, one above the other, for the first few donors."""
    cultures = [sample for sample in result.record["samples"] if sample["role"] == "sample"]
    donors = list(dict.fromkeys(sample["donor"] for sample in cultures))[:_MOST_DONORS]
    peaks = dict(list(result.tables["peaks"].groupby("sample")))
    rows = round(1.5 * (len(result.record["arms"]) + 1))
    return row_panels(len(donors), rows, lambda index, ax: _draw_stack(result, peaks, donors[index], ax))


def _draw_stack(result: Result, peaks: dict[str, pd.DataFrame], donor: str | None, ax: Axes) -> None:
    arms = [arm["name"] for arm in result.record["arms"]]
    samples = [sample for sample in result.record["samples"] if sample["donor"] == donor]
    population = samples[0].get("population")
    controls = [well for well in samples if well["role"] == "undivided" and well.get("population") == population]
    by_arm = [[well for well in samples if well["role"] == "sample" and well["arms"] == [arm]] for arm in arms]
    common_bins = prepare_axis(result, samples[0]["name"], ax)
    for row, wells in enumerate([controls, *by_arm]):
        if not wells:
            continue
        names = [well["name"] for well in wells if well["time"] == wells[-1]["time"]]
        bins = common_bins
        if not np.array_equal(peaks[names[0]]["upper"], bins.rows["upper"]):
            bins = prepare_axis(result, names[0], ax)
        counts = _pooled([peaks[name] for name in names], bins)
        shade = COLOURS[0] if row else MUTED
        ax.fill_between(bins.centres, row - 1.15 * counts / counts.max(), row, color=shade, alpha=0.6, linewidth=0.4)
    labels = ["undivided control" if controls else "", *(short(arm or "", most=30) for arm in arms)]
    ax.set_yticks(np.arange(len(labels)) - 0.3, labels, fontsize=8)
    ax.tick_params(axis="y", length=0)
    ax.set(
        ylim=(len(arms) + 0.1, -1.2),
        title=short(donor or "", most=20),
        xlabel=short(result.record["channel"] or "Fluorescence"),
    )


def _pooled(histograms: list[pd.DataFrame], bins: Bins) -> Floats:
    """Those with another number of bins are left out."""
    alike = [histogram["observed"].to_numpy() for histogram in histograms if len(histogram) == len(bins.rows)]
    return np.sum(alike, axis=0) * bins.per_width
