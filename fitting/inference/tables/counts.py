"""Cells by generation as they were measured: counted, or read off resolved peaks with no kinetic model."""

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Mask
from fitting.base.units import UNNAMED
from fitting.design.setup import Setup
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.samples import stacked
from fitting.inference.tables.statistics import assay_statistics
from fitting.inference.uncertainty.ensemble import centre

_MOST_OVERLAP = 0.6  # of two neighbouring peaks, beyond which the data hardly tell them apart
_OF_THE_SHEET = ("well", "population", "donor", "condition", "dose", "replicate", "baseline", "treated_from")
_MEASURED = ("percent_diluted", "percent_divided", "division_index", "proliferation_index", "expansion_index")
_ROUNDS = 200  # of expectation-maximisation
_TINY = 1e-300  # keeps 0/0 at 0
_LEAST_SHARE = 1e-12  # gives proportions to a tail that the model leaves empty


def counted_table(wells: Evaluation) -> pd.DataFrame:
    """Each well's cells beside the model's. Its last generation holds all later ones."""
    cells = centre(wells.cloud, wells.cells)
    columns = []
    for sample in wells.problem.layout.rows_of:
        generations = len(sample.counts)
        padded = np.pad(wells.of_sample(sample, cells), (0, generations))
        expected = np.add.reduceat(padded, range(generations))
        measured = ~np.isnan(sample.counts)
        if wells.problem.setup.cell_count(sample) is None:
            expected *= sample.counts[measured].sum() / expected[measured].sum()
        by_generation = {"generation": np.arange(generations), "observed": sample.counts, "expected": expected}
        columns.append({name: values[measured] for name, values in by_generation.items()})
    return stacked(list(wells.problem.layout.rows_of), columns)


def free_shares(wells: Evaluation) -> Floats:
    """(row, generation): the shares that fit best under the model's peaks, by expectation-maximisation.

    From where the peaks run together, the later generations keep the model's proportions.
    """
    counts = wells.problem.observed.histograms.counts
    cells = centre(wells.cloud, wells.cells)
    modelled = cells / cells.sum(axis=1, keepdims=True)
    labelled = wells.parts[:, :-1]  # (row, generation, bin)
    peaks = _normalised(labelled)
    in_tail = _in_merged_tail(peaks)
    tail = _normalised((modelled + _LEAST_SHARE) * in_tail)
    others = centre(wells.cloud, wells.probabilities) - labelled.sum(axis=1)  # outliers and unlabelled cells
    shares = 0.9 * modelled + 0.1 / modelled.shape[1]  # a share that started at 0 would stay there
    for _ in range(_ROUNDS):
        shares = np.where(in_tail, tail * np.sum(shares * in_tail, axis=1, keepdims=True), shares)
        expected = labelled.sum(axis=(1, 2))[:, None] * (shares[:, None] @ peaks)[:, 0] + others.clip(0)
        shares = _normalised(shares * (peaks @ (counts / np.maximum(expected, _TINY))[..., None])[..., 0])
    return shares


def _normalised(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), _TINY)


def _in_merged_tail(peaks: Floats) -> Mask:
    """(row, generation): the first two neighbours that overlap too much, and all after them."""
    overlaps = np.minimum(peaks[:, 1:], peaks[:, :-1]).sum(axis=2)
    is_merged = np.cumsum(overlaps > _MOST_OVERLAP, axis=1) > 0
    return np.pad(is_merged, ((0, 0), (1, 0))) | np.pad(is_merged, ((0, 0), (0, 1)))


def measured_statistics(wells: Evaluation, free: Floats | None) -> dict[str, Floats]:
    """Of each culture on its own, from its counts or its `free` shares. A fit's are drawn towards the model."""
    setup, rows_of = wells.problem.setup, wells.problem.layout.rows_of
    if setup.has_label and free is None:
        return {}
    cultures = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    cells = [np.nan_to_num(sample.counts) if free is None else free[rows_of[sample][0]] for sample in cultures]
    by_culture = [assay_statistics(culture_cells, setup.model.assay.precursors_from) for culture_cells in cells]
    return {f"measured_{name}": np.array([statistics[name] for statistics in by_culture]) for name in _MEASURED}


def count_table(setup: Setup, generations: pd.DataFrame) -> pd.DataFrame:
    """An endpoint's generations as a table that `dlsp fit` reads. `counted` is "no" where cells are only events."""
    rows = []
    for sample in setup.experiment.samples:
        if sample.role != "sample":
            continue
        fields = {key: getattr(sample, key) for key in _OF_THE_SHEET}
        factor = {"counted": "yes" if sample.cells else "no", "factor": (sample.cells or sample.events) / sample.events}
        rows.append({"sample": sample.name} | fields | dict(sample.factors) | factor)
    table = pd.DataFrame(rows).dropna(axis=1, how="all").merge(generations[["sample", "time", "generation", "cells"]])
    table["cells"] *= table.pop("factor")
    return table.rename(columns={"time": "time" if setup.unit.name == UNNAMED else f"time_{setup.unit.name}s"})
