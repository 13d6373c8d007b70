"""Cells by generation as they were measured: counted, or read off resolved peaks with no kinetic model."""

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.units import UNNAMED
from fitting.design.setup import Setup
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.samples import stacked
from fitting.inference.tables.statistics import assay_statistics
from fitting.inference.uncertainty.ensemble import centre

_MOST_OVERLAP = 0.6  # of two neighbouring peaks, beyond which the data hardly tell them apart
_OF_THE_SHEET = ("well", "population", "donor", "condition", "dose", "replicate", "baseline", "treated_from")
_MEASURED = ("percent_diluted", "percent_divided", "division_index", "proliferation_index", "expansion_index")
_ROUNDS = 200


def counted_table(wells: Evaluation) -> pd.DataFrame:
    """Each well's cells beside the model's. Its last generation holds all later ones."""
    cells, columns = centre(wells.cloud, wells.cells), []
    for sample in wells.problem.layout.rows_of:
        expected = np.add.reduceat(
            np.pad(wells.of_sample(sample, cells), (0, len(sample.counts))), range(len(sample.counts))
        )
        measured = ~np.isnan(sample.counts)
        if wells.problem.setup.cell_count(sample) is None:
            expected *= sample.counts[measured].sum() / expected[measured].sum()
        own = {"generation": np.arange(len(measured)), "observed": sample.counts, "expected": expected}
        columns.append({name: values[measured] for name, values in own.items()})
    return stacked(list(wells.problem.layout.rows_of), columns)


def free_shares(wells: Evaluation) -> Floats:
    """(row, generation): the shares that fit best under the model's peaks, by expectation-maximisation.

    From where the peaks run together, the later generations keep the model's proportions.
    """
    histograms, cells = wells.problem.observed.histograms, centre(wells.cloud, wells.cells)
    labelled, modelled = wells.parts[:, :-1], cells / cells.sum(axis=1, keepdims=True)
    peaks = labelled / np.maximum(labelled.sum(axis=2, keepdims=True), 1e-300)
    is_merged = np.cumsum(np.minimum(peaks[:, 1:], peaks[:, :-1]).sum(axis=2) > _MOST_OVERLAP, axis=1) > 0
    in_tail = np.pad(is_merged, ((0, 0), (1, 0))) | np.pad(is_merged, ((0, 0), (0, 1)))
    tail = (modelled + 1e-12) * in_tail
    tail /= np.maximum(tail.sum(axis=1, keepdims=True), 1e-300)
    others = centre(wells.cloud, wells.probabilities) - labelled.sum(axis=1)  # outliers and unlabelled cells
    shares = 0.9 * modelled + 0.1 / modelled.shape[1]
    for _ in range(_ROUNDS):
        shares = np.where(in_tail, tail * np.sum(shares * in_tail, axis=1, keepdims=True), shares)
        expected = labelled.sum(axis=(1, 2))[:, None] * (shares[:, None] @ peaks)[:, 0] + others.clip(0)
        shares = shares * (peaks @ (histograms.counts / np.maximum(expected, 1e-300))[..., None])[..., 0]
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return shares


def measured_statistics(wells: Evaluation, free: Floats | None) -> dict[str, Floats]:
    """Of each culture on its own, from its counts or its `free` shares. A fit's are drawn towards the model."""
    setup, rows_of = wells.problem.setup, wells.problem.layout.rows_of
    if setup.has_label and free is None:
        return {}
    cultures = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    cells = [np.nan_to_num(sample.counts) if free is None else free[rows_of[sample][0]] for sample in cultures]
    each = [assay_statistics(own, setup.model.assay.precursors_from) for own in cells]
    return {f"measured_{name}": np.array([own[name] for own in each]) for name in _MEASURED}


def count_table(setup: Setup, generations: pd.DataFrame) -> pd.DataFrame:
    """An endpoint's generations as a table that `dlsp fit` reads. `counted` is "no" where cells are only events."""
    rows = []
    for sample in (sample for sample in setup.experiment.samples if sample.role == "sample"):
        fields = {key: getattr(sample, key) for key in _OF_THE_SHEET}
        factor = {"counted": "yes" if sample.cells else "no", "factor": (sample.cells or sample.events) / sample.events}
        rows.append({"sample": sample.name} | fields | dict(sample.factors) | factor)
    table = pd.DataFrame(rows).dropna(axis=1, how="all").merge(generations[["sample", "time", "generation", "cells"]])
    table["cells"] *= table.pop("factor")
    return table.rename(columns={"time": "time" if setup.unit.name == UNNAMED else f"time_{setup.unit.name}s"})
