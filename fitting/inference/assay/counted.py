"""An assay whose generations were counted. Nothing is fitted: each well's shares are its own, with counting errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay.findings import AssayWells, assay_findings
from fitting.inference.assay.well_values import WellValues
from fitting.inference.tables.record import information_criteria, result_of
from fitting.inference.tables.samples import stacked
from fitting.inference.tables.statistics import assay_statistics
from fitting.inference.uncertainty.student import normal_reach
from fitting.results.result import Result

_NUDGE = 1e-6  # of a share, to find a statistic's slope along it
_SAME_TOTAL = 0.005  # relative; wells whose totals all agree this well hold percentages, or were run to a stop count
_IMAGINED = 2.0  # events added to generations 0 and 1, which keep an error where all or none have divided


def counted_result(setup: Setup, run: dict[str, Any]) -> Result:
    wells = list(setup.experiment.samples)
    generations = max(len(well.counts) for well in wells)
    cells = np.array([np.pad(np.nan_to_num(well.counts), (0, generations - len(well.counts))) for well in wells])
    shares = cells / cells.sum(axis=1, keepdims=True)
    events = np.array([[well.events] for well in wells], float)
    assay_wells = AssayWells(
        values=_statistics(setup, wells, shares, events),
        cells=_cell_numbers(wells, cells, setup.level),
        shares=dict(zip(wells, shares)),
        labelled_events={well: well.events for well in wells},
    )
    statistics = stacked(wells, [{"population": well.population or ""} for well in wells])
    tables = {"statistics": statistics, "generations": _generations(wells, cells, events, setup.level)}
    findings = assay_findings(setup, assay_wells, tables, untabulated=[assay_wells.values])

    log_likelihood = np.sum(xlogy(events * shares, shares) - gammaln(events * shares + 1)) + gammaln(events + 1).sum()
    of_the_fit = information_criteria(float(log_likelihood), len(wells) * (generations - 1), events.sum())
    diagnostics = {"converged": True, "starts": 1, "starts_at_best": 1, "variance_inflation": 1.0, "scatter": {}}
    setup = replace(setup, model=setup.model.changed(generations=generations))
    run = run | {"diagnostics": diagnostics, "population": "counted generations"}
    return result_of(setup, findings, [*_count_notices(wells), *findings.notices], run, of_the_fit)


def _cell_numbers(wells: list[Sample], cells: Floats, level: float) -> WellValues:
    """There are none where every well has the same total."""
    totals = {}
    if not np.allclose(cells.sum(axis=1), cells[0].sum(), rtol=_SAME_TOTAL):
        totals = {well: np.array([well.cells]) for well in wells if well.cells}
    return WellValues(["cells"], totals, dict.fromkeys(totals, np.zeros(1)), level)


def _statistics(setup: Setup, wells: list[Sample], shares: Floats, events: Floats) -> WellValues:
    """A statistic's variance is Σ p·slope² / n. Its slopes along the shares average to zero, since it ignores scale."""

    def stacked_statistics(cells: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.stack(list(assay_statistics(cells, setup.model.assay.precursors_from).values()), axis=-1)

    steps = np.eye(shares.shape[1])
    smoothed = (events * shares + _IMAGINED * steps[:2].sum(axis=0)) / (events + 2 * _IMAGINED)
    slopes = (stacked_statistics(smoothed[:, None] + _NUDGE * steps) - stacked_statistics(smoothed)[:, None]) / _NUDGE
    errors = np.sqrt(np.einsum("wg,wgq->wq", smoothed, slopes**2) / events)
    names = list(assay_statistics(smoothed[0], setup.model.assay.precursors_from))
    return WellValues(names, dict(zip(wells, stacked_statistics(shares))), dict(zip(wells, errors)), setup.level)


def _generations(wells: list[Sample], cells: Floats, events: Floats, level: float) -> pd.DataFrame:
    """With Wilson's intervals."""
    totals = cells.sum(axis=1, keepdims=True)
    shares = cells / totals
    weight = normal_reach(level) ** 2 / events
    reach = np.sqrt(weight * shares * (1 - shares) + weight**2 / 4)
    lower = np.clip((shares + weight / 2 - reach) / (1 + weight), 0, 1)
    upper = np.clip((shares + weight / 2 + reach) / (1 + weight), 0, 1)
    columns = {
        "generation": np.broadcast_to(np.arange(cells.shape[1]), cells.shape),
        "fraction": shares,
        "cells": cells,
        "fraction_lower": lower,
        "fraction_upper": upper,
        "cells_lower": lower * totals,
        "cells_upper": upper * totals,
    }
    return stacked(wells, [{name: column[row] for name, column in columns.items()} for row in range(len(wells))])


def _has_gap(counts: Floats) -> bool:
    """Whether a generation is blank before the last one that holds cells."""
    last = np.flatnonzero(counts > 0)[-1]
    return bool(np.isnan(counts[:last]).any())


def _count_notices(wells: list[Sample]) -> list[Notice]:
    notices = []
    if gaps := [well.name for well in wells if _has_gap(well.counts)]:
        notices.append(Notice("blank_generation", f"A generation is blank, and taken as empty, in {listing(gaps)}."))
    if any((well.counts % 1 > 0).any() for well in wells):
        message = (
            "The counts are not whole, so they do not say how many events were measured. A single well's interval "
            f"assumes up to {max(well.events for well in wells):,}. That of a mean rests on the spread of its wells."
        )
        notices.append(Notice("assumed_events", message))
    return notices
