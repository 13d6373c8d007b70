"""A figure for a paper: the panels that the user chose, at the size of print."""

import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from string import ascii_uppercase
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitting.base.errors import InputError
from fitting.report import comparison_plots, histogram_plots, kinetic_plots
from fitting.report.style import short, styled
from fitting.results.arms import arm_estimates, conditions
from fitting.results.dose_notes import dosed_quantities
from fitting.results.quantity_names import headline_names, plain_name
from fitting.results.result import Result
from fitting.results.well_names import well_titles

FORMATS = ("pdf", "svg", "png", "tiff")
_DOTS_PER_INCH = 600
_MM = 1 / 25.4  # inches
_SMALLEST, _LARGEST = 30, 500  # mm
_MM_PER_DONOR = 24  # in the key
_PRINT_STYLE = {"font.size": 7, "axes.titlesize": 7, "legend.fontsize": 6}
_FRACTIONS = ("responding_share", "survival", "unlabelled_share", "generation_share")


class PaperPanel(NamedTuple):
    draw: Callable[[Axes], object]
    shows_donors: bool = False


def panels_of(result: Result) -> dict[str, PaperPanel]:
    """All that this result offers, by title."""
    panels = {}
    if "dose_response" in result.tables:
        for name in dosed_quantities(result):
            panels[f"{plain_name(name)}, by dose"] = PaperPanel(partial(_by_dose, result, name))
    for name in headline_names(result):
        if len(arm_estimates(result, name)):
            has_donors = "donors" in result.tables and name in set(result.tables["donors"]["quantity"])
            panels[f"{plain_name(name)}, by condition"] = PaperPanel(partial(_by_condition, result, name), has_donors)
        if name in set(result.contrasts["name"]):
            panels[f"{plain_name(name)}, contrasts"] = PaperPanel(partial(comparison_plots.contrasts_of, result, name))
    if "curves" in result.tables:
        panels |= _curve_panels(result)
    if "peaks" in result.tables:
        for name, title in well_titles(result.record).items():
            panels[f"Histogram of {title}"] = PaperPanel(partial(histogram_plots.histogram, result, name))
    return panels


def _curve_panels(result: Result) -> dict[str, PaperPanel]:
    """A quantity that goes by generation has a panel for each arm."""
    panels = {}
    for name, rows in result.tables["curves"].groupby("quantity", sort=False):
        if name not in kinetic_plots.CURVE_TITLES:
            continue
        title = f"{kinetic_plots.CURVE_TITLES[name]} over time"
        arms = conditions(result) if rows["generation"].notna().any() else [None]
        for arm in arms:
            panels[f"{title}, {arm}" if arm else title] = PaperPanel(partial(_curve, result, name, arm))
    return panels


def paper_figure(
    result: Result, titles: Sequence[str], columns: int, width: float, height: float, file_format: str
) -> bytes:
    """The whole figure's `width` and `height` are in millimetres."""
    if not 1 <= len(titles) <= len(ascii_uppercase):
        raise InputError(f"Choose 1 to {len(ascii_uppercase)} panels.")
    if not all(_SMALLEST <= size <= _LARGEST for size in (width, height)):
        raise InputError(f"A figure is {_SMALLEST} to {_LARGEST} mm wide and high.")
    offered, columns, file = panels_of(result), min(columns, len(titles)), io.BytesIO()
    with styled(), rc_context(_PRINT_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width * _MM, height * _MM), layout="constrained")
        for index, title in enumerate(titles):
            ax = figure.add_subplot(math.ceil(len(titles) / columns), columns, index + 1)
            offered[title].draw(ax)
            ax.tick_params(labelsize=6.5)
            if len(titles) > 1:
                _add_letter(ascii_uppercase[index], ax)
        if any(offered[title].shows_donors for title in titles):
            _add_key_to_donors(result, figure, width)
        packed = {"pil_kwargs": {"compression": "tiff_lzw"}} if file_format == "tiff" else {}
        figure.savefig(file, format=file_format, dpi=_DOTS_PER_INCH, **packed)  # type: ignore[arg-type]
    return file.getvalue()


def _add_letter(letter: str, ax: Axes) -> None:
    ax.annotate(
        letter, xy=(0, 1), xycoords="axes fraction", xytext=(-24, 7), textcoords="offset points", weight="bold", size=9
    )


def _add_key_to_donors(result: Result, figure: Figure, width: float) -> None:
    colours = comparison_plots.donor_colours(result)
    dots = [Line2D([], [], color=shade, marker="o", markersize=3, linestyle="") for shade in colours.values()]
    names, columns = [short(name, most=16) for name in colours], max(1, int(width / _MM_PER_DONOR))
    figure.legend(dots, names, loc="outside lower center", ncols=columns, title="Donors", handletextpad=0)


def _with_unit(title: str, name: str, unit: str) -> str:
    if name in _FRACTIONS:
        return f"{title} (fraction)"
    if unit.startswith("1/"):
        return f"{title} (per {unit[2:]})"
    return f"{title} ({unit}s)" if unit else title


def _by_condition(result: Result, name: str, ax: Axes) -> None:
    comparison_plots.by_condition(result, name, ax)
    ax.set(xlabel=_with_unit(plain_name(name), name, ax.get_xlabel()), title="")


def _by_dose(result: Result, name: str, ax: Axes) -> None:
    comparison_plots.dose_curve(result, name, ax)
    ax.set(ylabel=_with_unit(plain_name(name), name, ax.get_ylabel()), title="")


def _curve(result: Result, name: str, arm: str | None, ax: Axes) -> None:
    kinetic_plots.curve(result, name, arm, ax)
    title, unit = kinetic_plots.CURVE_TITLES[name].removesuffix(" by generation"), ax.get_ylabel().lower()
    ax.set(ylabel=f"{title} ({unit})" if unit else _with_unit(title, name, ""), title=short(arm or ""))
    if arm is not None and (legend := ax.get_legend()):
        legend.set_title("Generation")
