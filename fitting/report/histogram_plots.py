"""Histograms with their fit, and residuals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.report.style import COLOURS, INK, MUTED, axes_or_new, fluorescence_axis, generation_colours, short
from fitting.results.result import Result
from fitting.results.well_names import well_titles

_VISIBLE_SHARE = 0.003


class _Bins(NamedTuple):
    rows: pd.DataFrame
    centres: Floats
    per_width: Floats  # makes unequal bins comparable


def visible_generations(result: Result) -> int:
    table = pd.concat([result.generations, result.tables.get("predictions")])
    return int(table["generation"][table["fraction"] > _VISIBLE_SHARE].max()) + 1


def prepare_axis(result: Result, sample: str, ax: Axes) -> _Bins:
    """Puts the result's common axis on `ax`. An open-ended bin is drawn as wide as a usual one."""
    if "peaks" not in result.tables:
        raise InputError("this result is of counts by generation, and has no histograms.")
    peaks = result.tables["peaks"]
    rows = peaks[peaks["sample"] == sample]
    if rows.empty:
        raise InputError(f"there is no sample '{sample}'. {suggest(sample, peaks['sample'].unique())}")
    filled = peaks[(peaks["observed"] > 0) | (peaks["observed"].isna() & (peaks["expected"] > 0.5))]
    edges = filled[["lower", "upper"]].to_numpy().ravel()
    left, right = edges[np.isfinite(edges)].min(), edges[np.isfinite(edges)].max()
    cofactor = left / 10 if left > 0 else max(-left / 2, np.quantile(edges[(edges > 0) & np.isfinite(edges)], 0.03))
    lower, upper = (np.arcsinh(rows[edge].to_numpy() / cofactor) for edge in ("lower", "upper"))
    usual = np.median((upper - lower)[np.isfinite(upper - lower)])
    lower, upper = (np.where(np.isinf(lower), upper - usual, lower), np.where(np.isinf(upper), lower + usual, upper))
    fluorescence_axis(
        ax, cofactor, *cofactor * np.sinh(np.arcsinh(np.array([left, right]) / cofactor) + np.array([-usual, usual]))
    )
    return _Bins(rows, cofactor * np.sinh((lower + upper) / 2), usual / (upper - lower))


def histogram(result: Result, sample: str, ax: Axes | None = None) -> Axes:
    """One sample's events (dots), the fit with its band, and the generations, shaded and numbered."""
    ax = axes_or_new(ax)
    rows, x, per_width = prepare_axis(result, sample, ax)
    is_stained = not any(s["name"] == sample and s["role"] == "unstained" for s in result.record["samples"])
    colours = generation_colours(visible_generations(result))
    height = np.nanmax(rows[["observed", "expected"]].to_numpy() * per_width[:, None])
    for generation, colour in enumerate(colours if is_stained else []):
        part = rows.get(f"generation_{generation}", 0 * rows["expected"]).to_numpy() * per_width
        if part.sum() > _VISIBLE_SHARE * rows["expected"].sum():
            ax.fill_between(x, part, color=colour, alpha=0.6, linewidth=0)
            if part.max() > 0.12 * height:
                ax.text(x[part.argmax()], 0.02 * height, str(generation), ha="center", fontsize=7, color=INK)
    if "unlabelled" in rows:
        ax.fill_between(x, rows["unlabelled"] * per_width, color=MUTED, alpha=0.45, linewidth=0)
    ax.fill_between(
        x,
        rows["expected_lower"] * per_width,
        rows["expected_upper"] * per_width,
        color=COLOURS[1],
        alpha=0.18,
        linewidth=0,
    )
    ax.plot(x, rows["observed"] * per_width, ".", color=INK, markersize=2.4)
    ax.plot(x, rows["expected"] * per_width, color=COLOURS[1], linewidth=1.1)
    ax.set(
        title=short(well_titles(result.record).get(sample, sample)),
        ylabel="Events per bin",
        xlabel=short(result.record["channel"] or "Fluorescence"),
        ylim=(0, 1.12 * height),
    )
    ax.yaxis.set_major_locator(MaxNLocator(4))
    return ax


def residuals(result: Result, sample: str, ax: Axes | None = None) -> Axes:
    """Observed less expected, in standard deviations of counting noise; the grey band is ±2."""
    ax = axes_or_new(ax)
    rows, x, _ = prepare_axis(result, sample, ax)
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
