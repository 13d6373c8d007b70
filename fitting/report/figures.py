"""The figures of a report, each a grid of panels."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.report import comparison_plots, count_plots, histogram_plots, kinetic_plots, posterior_plots
from fitting.report.gate_plots import gate
from fitting.report.plate_plots import histogram_sheet, plate_map, stacked_histograms
from fitting.report.style import panels, row_panels
from fitting.report.type_plots import type_figures
from fitting.results.dose_notes import dosed_quantities
from fitting.results.result import Result
from fitting.results.summary import (
    arm_estimates,
    compared_quantities,
    conditions,
    distinct_parameters,
    populations,
    well_columns,
)
from fitting.results.well_names import in_order_of_time, well_titles

MOST_IN_DETAIL = 24  # samples
_PANELS_PER_FIGURE, _BARS_PER_FIGURE, _WELLS_PER_SHEET = 12, 72, 96  # one printed page
_SMALL_PANELS_PER_FIGURE = 30
_FEW_WELLS, _MOST_STACKED = 4, 48
_WORST_WELLS = 6
_MOST_OVERLAID = 3  # comparisons
_STEADY = 0.995
_SAME_RATE = 0.01  # rates that come from fluxes differ by less through their grid alone


def draw_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Names are file names; those of a figure's further pages end in _2, _3 and so on."""
    measured = list(well_titles(result.record))
    yield from _comparison_figures(result)
    yield from type_figures(result)
    if "flags" in result.statistics and len(result.statistics) > _FEW_WELLS:
        each = populations(result) if len(populations(result)) > 1 else [None]
        yield from _paged("plate_map", each, lambda page: plate_map(result, page[0]), 1)
    if "flags" in result.statistics and "peaks" in result.tables and 1 < len(result.record["arms"]) <= _MOST_STACKED:
        yield "stacked", stacked_histograms(result)
    if "peaks" in result.tables:
        predicted = [name for name in result.tables["peaks"]["sample"].unique() if name not in measured]
        yield from _histogram_figures(result, "fit", measured, _fits)
        yield from _histogram_figures(result, "predictions", predicted, _predictions)
    if "fitted_counts" not in result.tables:
        wells = in_order_of_time(result.record, result.statistics["sample"])
        yield from _paged("generations", wells, lambda names: _bars(result, names), _BARS_PER_FIGURE)
    if (cells := count_plots.measured_cells(result)) is not None:
        yield from _measured_figures(result, cells)
    gates = range(len(result.record.get("gates", [])))
    yield from _paged("gates", gates, lambda page: _grid(page, lambda number, ax: gate(result, number, ax), 3, 3.0))
    if "curves" in result.tables:
        yield from _rate_figures(result)
    if result.posterior_groups:
        yield from _posterior_figures(result)


def _measured_figures(result: Result, cells: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    name, ylabel = ("free_shares", "Percent of cells") if "peaks" in result.tables else ("counts", "Cells")

    def draw(page: Sequence[count_plots.Panel]) -> Figure:
        return _grid(page, lambda panel, ax: count_plots.by_generation(cells, panel, ylabel, ax), 5, 1.75)

    yield from _paged(name, count_plots.harvest_panels(result), draw, _SMALL_PANELS_PER_FIGURE)


def _comparison_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    names = compared_quantities(result)
    if "donors" in result.tables or (result.record["contrasts"] and "conditions" in result.tables):
        yield (
            "conditions",
            _side_by_side(result, names, len(arm_estimates(result, names[0])), comparison_plots.by_condition),
        )
    if "dose_response" in result.tables:
        dosed = dosed_quantities(result)
        yield "doses", _grid(dosed, lambda name, ax: comparison_plots.dose_curve(result, name, ax), 2, 3.0)
    contrasts = result.contrasts
    if "curves" in result.tables:  # the cohort plots show the division index over time
        contrasts = contrasts[contrasts["time"].isna()]
    comparisons, ratios = contrasts["name"].value_counts().max(), (contrasts["kind"] == "ratio").sum()
    if "types" in result.tables:  # the panels share their rows, and a whole culture has fewer than its types
        contrasts = contrasts.groupby("name").filter(lambda own: len(own) == comparisons)
    if names := [name for name in dict.fromkeys([*names, *well_columns(result)]) if name in set(contrasts["name"])][:4]:
        yield "contrasts", _side_by_side(result, names, comparisons, comparison_plots.contrasts_of)
    if ratios and comparisons <= _MOST_OVERLAID:
        yield "contrasts_2", _wide(0.21 * ratios, lambda ax: comparison_plots.contrasts(result, ax), right=1.4)


def _side_by_side(result: Result, names: list[str], rows: int, draw: Callable[[Result, str, Axes], Axes]) -> Figure:
    return row_panels(len(names), rows, lambda index, ax: draw(result, names[index], ax))


def _histogram_figures(
    result: Result, name: str, samples: list[str], in_detail: Callable[[Result, Sequence[str]], Figure]
) -> Iterator[tuple[str, Figure]]:
    """A plate is drawn in small, and only the wells that fit worst in detail."""
    if len(samples) > MOST_IN_DETAIL:
        yield from _paged(f"{name}_plate", samples, lambda names: histogram_sheet(result, names), _WELLS_PER_SHEET)
        # A nearly empty well is far off by chance alone.
        misfit = {own["name"]: own["cdf_distance"] - own["events"] ** -0.5 for own in result.record["samples"]}
        samples = sorted(set(samples) & set(misfit), key=lambda sample: (-misfit[sample], sample))[:_WORST_WELLS]
    yield from _paged(name, samples, lambda names: in_detail(result, names))


def _predictions(result: Result, names: Sequence[str]) -> Figure:
    return _grid(names, lambda name, ax: histogram_plots.histogram(result, name, ax))


def _bars(result: Result, names: Sequence[str]) -> Figure:
    height = 0.3 if len(result.statistics) <= MOST_IN_DETAIL else 0.17
    return _wide(height * len(names), lambda ax: kinetic_plots.generations_of(result, names, ax))


def _rate_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    present = set(result.tables["curves"]["quantity"])
    cohort = result.tables["curves"].query("quantity == 'cohort_number'").groupby("condition", dropna=False)["estimate"]
    if (cohort.min() > _STEADY * cohort.max()).all():  # as where no death is modelled
        present.discard("cohort_number")
    if cohorts := [name for name in ("cohort_number", "mean_division_number") if name in present]:
        yield "cohorts", _grid(cohorts, lambda name, ax: kinetic_plots.curve(result, name, None, ax), 2, 3.0)
    if "death_rate" in present and not _death_differs(result):
        present.remove("death_rate")
    curves: list[tuple[str, str | None]] = [
        (name, None) for name in ("mean_division_rate", "mean_divisions", "population_size", "mean_death_rate")
    ]
    curves += itertools.product(
        ("division_rate", "generation_share", "death_rate"), conditions(result)[:_PANELS_PER_FIGURE]
    )
    curves = [curve for curve in curves if curve[0] in present]
    yield from _paged(
        "rates", curves, lambda page: _grid(page, lambda curve, ax: kinetic_plots.curve(result, curve[0], curve[1], ax))
    )


def _death_differs(result: Result) -> bool:
    rows = result.tables["curves"].query("quantity == 'death_rate'").groupby(["condition", "time"])["estimate"]
    return bool((rows.max() - rows.min()).median() > _SAME_RATE * rows.max().median())


def _posterior_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    sampled = {name: entry for name, entry in distinct_parameters(result).items() if "ess_bulk" in entry}
    kinetic = [name for name, entry in sampled.items() if entry["stage"] == "population"][:16] or list(sampled)[:8]
    slowest = sorted(sampled, key=lambda name: sampled[name]["ess_bulk"] or 0)[:8]
    draws = {name: posterior_plots.draws_of(result, name).ravel() for name in dict.fromkeys(kinetic + slowest)}
    pairs = sorted(
        itertools.combinations(draws, 2), key=lambda pair: -abs(np.corrcoef(draws[pair[0]], draws[pair[1]])[0, 1])
    )[:8]
    yield ("priors", _grid(kinetic, lambda name, ax: posterior_plots.prior_and_posterior(result, name, ax), 4, 1.8))
    if "peaks" in result.tables:
        yield "prior_predictive", _grid([None], lambda _, ax: posterior_plots.prior_predictive(result, ax), 1)
    yield "traces", _grid(slowest, lambda name, ax: posterior_plots.trace(result, name, ax), 4, 1.9)
    if pairs:
        yield "pairs", _grid(pairs, lambda pair, ax: posterior_plots.pair(result, pair[0], pair[1], ax), 4, 2.3)


def _paged(
    name: str, items: Sequence[Any], draw: Callable[[Sequence[Any]], Figure], size: int = _PANELS_PER_FIGURE
) -> Iterator[tuple[str, Figure]]:
    for page, start in enumerate(range(0, len(items), size), 1):
        yield name if page == 1 else f"{name}_{page}", draw(items[start : start + size])


def _grid(items: Sequence[Any], draw: Callable[[Any, Axes], Axes], columns: int = 3, height: float = 2.5) -> Figure:
    figure, cells = panels(len(items), columns, height)
    for item, (ax,) in zip(items, cells):
        draw(item, ax)
    return figure


def _fits(result: Result, names: Sequence[str]) -> Figure:
    figure, cells = panels(len(names), 2 if len(result.record["samples"]) in (1, 2, 4) else 3, 3.0, lower=0.5)
    for name, (upper, lower) in zip(names, cells):
        histogram_plots.histogram(result, name, upper).set(xlabel="", xticks=[])
        histogram_plots.residuals(result, name, lower)
    return figure


def _wide(inches: float, draw: Callable[[Axes], Axes], right: float = 0.2) -> Figure:
    height = 0.7 + max(inches, 0.45)
    figure = Figure(figsize=(10.5, height))
    draw(figure.add_axes((1.9 / 10.5, 0.5 / height, (8.6 - right) / 10.5, 1 - 0.6 / height)))
    return figure
