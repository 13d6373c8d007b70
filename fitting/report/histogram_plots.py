"""Histograms with their fit, and residuals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.report.style import COLOURS, INK, MUTED, axes_or_new, fluorescence_axis, generation_colours, short, widened
from fitting.results.result import Result
from fitting.results.well_names import well_titles

_VISIBLE_SHARE = 0.003  # of a sample's cells, from which a generation is drawn
_NUMBERED_FROM = 0.12  # of the histogram's height: a lower peak has no room for its number


class Bins(NamedTuple):
    rows: pd.DataFrame
    centres: Floats
    per_width: Floats  # makes unequal bins comparable


def visible_generations(result: Result) -> int:
    table = pd.concat([result.generations, result.tables.get("predictions")])
    return int(table["generation"][table["fraction"] > _VISIBLE_SHARE].max()) + 1


def prepare_axis(result: Result, sample: str, ax: Axes) -> Bins:
    """Puts the result's common axis on `ax`. An open-ended bin is drawn as wide as a usual one."""
    if "peaks" not in result.tables:
        raise InputError("this result is of counts by generation, and has no histograms.")
    peaks = result.tables["peaks"]
    rows = peaks[peaks["sample"] == sample]
    if rows.empty:
        raise InputError(f"there is no sample '{sample}'. {suggest(sample, peaks['sample'].unique())}")
    edges = _filled_edges(peaks)
    cofactor = _cofactor(edges)
    lower, upper = (np.arcsinh(rows[edge].to_numpy() / cofactor) for edge in ("lower", "upper"))
    usual = np.median((upper - lower)[np.isfinite(upper - lower)])
    lower, upper = np.where(np.isinf(lower), upper - usual, lower), np.where(np.isinf(upper), lower + usual, upper)
    left, right = widened(edges.min(), edges.max(), cofactor, margin=usual)
    fluorescence_axis(ax, cofactor, left, right)
    return Bins(rows, centres=cofactor * np.sinh((lower + upper) / 2), per_width=usual / (upper - lower))


def _filled_edges(peaks: pd.DataFrame) -> Floats:
    """The finite edges of the bins that hold events, or in a prediction would."""
    filled = peaks[(peaks["observed"] > 0) | (peaks["observed"].isna() & (peaks["expected"] > 0.5))]
    edges = filled[["lower", "upper"]].to_numpy().ravel()
    return edges[np.isfinite(edges)]


def _cofactor(edges: Floats) -> float:
    """Positive data get an axis that is logarithmic throughout; others, a linear part that holds those around 0."""
    if edges.min() > 0:
        return edges.min() / 10
    return max(-edges.min() / 2, np.quantile(edges[edges > 0], 0.03))


def _shade_generations(result: Result, bins: Bins, height: float, ax: Axes) -> None:
    rows, x, per_width = bins
    for generation, colour in enumerate(generation_colours(visible_generations(result))):
        if f"generation_{generation}" not in rows:
            continue
        part = rows[f"generation_{generation}"].to_numpy() * per_width
        if part.sum() > _VISIBLE_SHARE * rows["expected"].sum():
            ax.fill_between(x, part, color=colour, alpha=0.6, linewidth=0)
            if part.max() > _NUMBERED_FROM * height:
                ax.text(x[part.argmax()], 0.02 * height, str(generation), ha="center", fontsize=7, color=INK)


def histogram(result: Result, sample: str, ax: Axes | None = None) -> Axes:
    """One sample's events (dots), the fit with its band, and the generations, shaded and numbered."""
    ax = axes_or_new(ax)
    bins = prepare_axis(result, sample, ax)
    rows, x, per_width = bins
    height = np.nanmax(rows[["observed", "expected"]].to_numpy() * per_width[:, None])
    unstained = [well["name"] for well in result.record["samples"] if well["role"] == "unstained"]
    if sample not in unstained:
        _shade_generations(result, bins, height, ax)
    if "unlabelled" in rows:
        ax.fill_between(x, rows["unlabelled"] * per_width, color=MUTED, alpha=0.45, linewidth=0)
    lower, upper = rows["expected_lower"] * per_width, rows["expected_upper"] * per_width
    ax.fill_between(x, lower, upper, color=COLOURS[1], alpha=0.18, linewidth=0)
    ax.plot(x, rows["observed"] * per_width, ".", color=INK, markersize=2.4)
    ax.plot(x, rows["expected"] * per_width, color=COLOURS[1], linewidth=1.1)
    ax.set(
        title=short(well_titles(result.record).get(sample, sample)),
        ylabel="Events per bin",
        xlabel=short(result.record["channel"] or "Fluorescence"),
        ylim=(0, 1.12 * height),
    )
    ax.yaxis.set_major_locator(MaxNLocator(nbins=4))
    return ax


def residuals(result: Result, sample: str, ax: Axes | None = None) -> Axes:
    """Observed less expected, in standard deviations of counting noise; the grey band is ±2."""
    ax = axes_or_new(ax)
    rows, x, _ = prepare_axis(result, sample, ax)
    # Twice the square root of a count has a standard deviation near 1, even where the count is small.
    scores = (2 * (np.sqrt(rows["observed"] + 0.25) - np.sqrt(rows["expected"] + 0.25))).fillna(0)
    reach = max(4, int(np.ceil(scores.abs().max())))
    ax.axhspan(-2, 2, color=MUTED, alpha=0.2, linewidth=0)
    if rows["observed"].notna().any():
        ax.plot(x, scores, color=INK, linewidth=0.6)
    ax.set(
        ylabel="Residual",
        xlabel=short(result.record["channel"] or "Fluorescence"),
        ylim=(-1.3 * reach, 1.3 * reach),
        yticks=[-reach, reach],
    )
    return ax
