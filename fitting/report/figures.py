"""The figures of a report, each a grid of panels."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.report import comparison_plots, count_plots, histogram_plots, kinetic_plots, posterior_plots
from fitting.report.gate_plots import gate
from fitting.report.plate_plots import histogram_sheet, plate_map, stacked_histograms
from fitting.report.style import PAGE_WIDTH, panels, row_panels
from fitting.report.type_plots import type_figures
from fitting.results.arms import arm_estimates, conditions, populations
from fitting.results.dose_notes import dosed_quantities
from fitting.results.quantity_names import compared_quantities, is_of_a_tissue, well_columns
from fitting.results.result import Result
from fitting.results.summary import distinct_parameters
from fitting.results.well_names import in_order_of_time, well_titles

NamedFigures = Iterator[tuple[str, Figure]]

# What fills one printed page
_PANELS_PER_FIGURE = 12
_SMALL_PANELS_PER_FIGURE = 30
_BARS_PER_FIGURE = 72
_WELLS_PER_SHEET = 96

MOST_IN_DETAIL = 24  # samples; more are a plate
_WORST_WELLS = 6  # of a plate, which are drawn in detail all the same
_FEW_WELLS = 4  # which need no map
_MOST_STACKED = 48  # arms
_MOST_SIDE_BY_SIDE = 4  # quantities
_MOST_OVERLAID = 3  # comparisons
_POSTERIOR_PANELS = 8  # two rows
_MOST_PRIORS = 16
_STEADY = 0.995  # a cohort number that keeps this much of its greatest value is not worth a plot
_SAME_RATE = 0.01  # rates that come from fluxes differ by less through their grid alone


def draw_figures(result: Result) -> NamedFigures:
    """Names are file names; those of a figure's further pages end in _2, _3 and so on."""
    yield from _condition_figures(result)
    yield from _contrast_figures(result)
    yield from type_figures(result)
    if "flags" in result.statistics:  # an endpoint assay
        yield from _plate_figures(result)
    if "peaks" in result.tables:
        measured = list(well_titles(result.record))
        predicted = [name for name in result.tables["peaks"]["sample"].unique() if name not in measured]
        yield from _histogram_figures(result, "fit", measured, _fits)
        yield from _histogram_figures(result, "predictions", predicted, _predictions)
    if "fitted_counts" not in result.tables:
        wells = in_order_of_time(result.record, result.statistics["sample"])
        yield from _paged("generations", wells, partial(_bars, result), size=_BARS_PER_FIGURE)
    if (cells := count_plots.measured_cells(result)) is not None:
        yield from _measured_figures(result, cells)
    gates = range(len(result.record.get("gates", [])))
    yield from _paged("gates", gates, lambda page: _grid(page, partial(gate, result), height=3.0))
    if "curves" in result.tables:
        if not is_of_a_tissue(result):  # half of its daughters leave, so precursors cannot be counted
            yield from _cohort_figures(result)
        yield from _rate_figures(result)
    if result.posterior_groups:
        yield from _posterior_figures(result)


def _plate_figures(result: Result) -> NamedFigures:
    if len(result.statistics) > _FEW_WELLS:
        mapped = populations(result) if len(populations(result)) > 1 else [None]
        yield from _paged("plate_map", mapped, lambda page: plate_map(result, page[0]), size=1)
    if "peaks" in result.tables and 1 < len(result.record["arms"]) <= _MOST_STACKED:
        yield "stacked", stacked_histograms(result)


def _measured_figures(result: Result, cells: pd.DataFrame) -> NamedFigures:
    name, ylabel = ("free_shares", "Percent of cells") if "peaks" in result.tables else ("counts", "Cells")

    def draw(page: Sequence[count_plots.HarvestPanel]) -> Figure:
        return _grid(
            page, lambda panel, ax: count_plots.by_generation(cells, panel, ylabel, ax), columns=5, height=1.75
        )

    yield from _paged(name, count_plots.harvest_panels(result), draw, size=_SMALL_PANELS_PER_FIGURE)


def _condition_figures(result: Result) -> NamedFigures:
    if "donors" in result.tables or (result.record["contrasts"] and "conditions" in result.tables):
        names = compared_quantities(result)
        rows = len(arm_estimates(result, names[0]))
        yield "conditions", _side_by_side(result, names, rows, comparison_plots.by_condition)
    if "dose_response" in result.tables:
        draw = partial(comparison_plots.dose_curve, result)
        yield "doses", _grid(dosed_quantities(result), draw, columns=2, height=3.0)


def _contrast_figures(result: Result) -> NamedFigures:
    contrasts = result.contrasts
    if "curves" in result.tables:  # the cohort plots show the division index over time
        contrasts = contrasts[contrasts["time"].isna()]
    comparisons = contrasts["name"].value_counts().max()
    ratios = (contrasts["kind"] == "ratio").sum()
    if "types" in result.tables:  # the panels share their rows, and a whole culture has fewer than its types
        contrasts = contrasts.groupby("name").filter(lambda rows: len(rows) == comparisons)
    candidates = dict.fromkeys([*compared_quantities(result), *well_columns(result)])
    names = [name for name in candidates if name in set(contrasts["name"])][:_MOST_SIDE_BY_SIDE]
    if names:
        yield "contrasts", _side_by_side(result, names, comparisons, comparison_plots.contrasts_of)
    if ratios and comparisons <= _MOST_OVERLAID:
        yield "contrasts_2", _wide(0.21 * ratios, partial(comparison_plots.contrasts, result), right=1.4)


def _side_by_side(result: Result, names: list[str], rows: int, draw: Callable[[Result, str, Axes], Axes]) -> Figure:
    return row_panels(len(names), rows, lambda index, ax: draw(result, names[index], ax))


def _histogram_figures(
    result: Result, name: str, samples: list[str], in_detail: Callable[[Result, Sequence[str]], Figure]
) -> NamedFigures:
    """A plate is drawn in small, and only the wells that fit worst in detail."""
    if len(samples) > MOST_IN_DETAIL:
        yield from _paged(f"{name}_plate", samples, partial(histogram_sheet, result), size=_WELLS_PER_SHEET)
        # A nearly empty well is far off by chance alone.
        misfit = {well["name"]: well["cdf_distance"] - well["events"] ** -0.5 for well in result.record["samples"]}
        samples = sorted(set(samples) & set(misfit), key=lambda sample: (-misfit[sample], sample))[:_WORST_WELLS]
    yield from _paged(name, samples, partial(in_detail, result))


def _fits(result: Result, names: Sequence[str]) -> Figure:
    columns = 2 if len(result.record["samples"]) in (1, 2, 4) else 3
    figure, cells = panels(len(names), columns, height=3.0, lower=0.5)
    for name, (upper, lower) in zip(names, cells):
        histogram_plots.histogram(result, name, upper).set(xlabel="", xticks=[])
        histogram_plots.residuals(result, name, lower)
    return figure


def _predictions(result: Result, names: Sequence[str]) -> Figure:
    return _grid(names, partial(histogram_plots.histogram, result))


def _bars(result: Result, names: Sequence[str]) -> Figure:
    height = 0.3 if len(result.statistics) <= MOST_IN_DETAIL else 0.17
    return _wide(height * len(names), partial(kinetic_plots.generations_of, result, names))


def _cohort_figures(result: Result) -> NamedFigures:
    table = result.tables["curves"]
    present = set(table["quantity"])
    cohort = table.query("quantity == 'cohort_number'").groupby("condition", dropna=False)["estimate"]
    if (cohort.min() > _STEADY * cohort.max()).all():  # as where no death is modelled
        present.discard("cohort_number")
    names = [name for name in ("cohort_number", "mean_division_number") if name in present]
    if names:
        yield "cohorts", _grid(names, lambda name, ax: kinetic_plots.curve(result, name, ax=ax), columns=2, height=3.0)


def _rate_figures(result: Result) -> NamedFigures:
    present = set(result.tables["curves"]["quantity"])
    if "death_rate" in present and not _death_differs(result):
        present.remove("death_rate")
    of_all_cells = ("mean_division_rate", "mean_divisions", "population_size", "mean_death_rate")
    by_generation = ("division_rate", "generation_share", "death_rate")
    curves: list[tuple[str, str | None]] = [(name, None) for name in of_all_cells]
    curves += itertools.product(by_generation, conditions(result)[:_PANELS_PER_FIGURE])
    curves = [(name, condition) for name, condition in curves if name in present]

    def draw(curve: tuple[str, str | None], ax: Axes) -> Axes:
        name, condition = curve
        return kinetic_plots.curve(result, name, condition, ax)

    yield from _paged("rates", curves, lambda page: _grid(page, draw))


def _death_differs(result: Result) -> bool:
    """Between generations."""
    rows = result.tables["curves"].query("quantity == 'death_rate'").groupby(["condition", "time"])["estimate"]
    return bool((rows.max() - rows.min()).median() > _SAME_RATE * rows.max().median())


def _posterior_figures(result: Result) -> NamedFigures:
    sampled = {name: entry for name, entry in distinct_parameters(result).items() if "ess_bulk" in entry}
    kinetic = [name for name, entry in sampled.items() if entry["stage"] == "population"]
    leading = kinetic[:_MOST_PRIORS] or list(sampled)[:_POSTERIOR_PANELS]
    slowest = sorted(sampled, key=lambda name: sampled[name]["ess_bulk"] or 0)[:_POSTERIOR_PANELS]
    pairs = _by_correlation(result, leading + slowest)[:_POSTERIOR_PANELS]

    def draw_pair(names: tuple[str, str], ax: Axes) -> Axes:
        return posterior_plots.pair(result, *names, ax)

    yield "priors", _grid(leading, partial(posterior_plots.prior_and_posterior, result), columns=4, height=1.8)
    if "peaks" in result.tables:
        figure, ((ax,),) = panels(count=1, columns=1)
        posterior_plots.prior_predictive(result, ax)
        yield "prior_predictive", figure
    yield "traces", _grid(slowest, partial(posterior_plots.trace, result), columns=4, height=1.9)
    if pairs:
        yield "pairs", _grid(pairs, draw_pair, columns=4, height=2.3)


def _by_correlation(result: Result, names: list[str]) -> list[tuple[str, str]]:
    """All pairs of these parameters, the most strongly correlated first."""
    draws = {name: posterior_plots.draws_of(result, name).ravel() for name in names}
    strength = {
        (first, second): abs(np.corrcoef(draws[first], draws[second])[0, 1])
        for first, second in itertools.combinations(draws, 2)
    }
    return sorted(strength, key=lambda pair: -strength[pair])


def _paged(
    name: str, items: Sequence[Any], draw: Callable[[Sequence[Any]], Figure], size: int = _PANELS_PER_FIGURE
) -> NamedFigures:
    for page, first in enumerate(range(0, len(items), size), start=1):
        yield name if page == 1 else f"{name}_{page}", draw(items[first : first + size])


def _grid(items: Sequence[Any], draw: Callable[[Any, Axes], Axes], columns: int = 3, height: float = 2.5) -> Figure:
    figure, cells = panels(len(items), columns, height)
    for item, (ax,) in zip(items, cells):
        draw(item, ax)
    return figure


def _wide(inches: float, draw: Callable[[Axes], Axes], right: float = 0.2) -> Figure:
    """One panel, so many `inches` high, with room for names on its left and a margin on its `right`."""
    left, height = 1.9, 0.7 + max(inches, 0.45)
    figure = Figure(figsize=(PAGE_WIDTH, height))
    draw(figure.add_axes((left / PAGE_WIDTH, 0.5 / height, (PAGE_WIDTH - left - right) / PAGE_WIDTH, 1 - 0.6 / height)))
    return figure
