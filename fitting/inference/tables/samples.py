"""The tables that go sample by sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import well_statistics, within_range
from fitting.inference.uncertainty.ensemble import centre
from fitting.objective.problem import Problem


def stacked(samples: Sequence[Sample], columns: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Each sample's columns one under the other, after its name and its time."""
    sizes = [np.size(next(iter(part.values()))) for part in columns]
    identity = {
        "sample": np.repeat(np.array([sample.name for sample in samples], object), sizes),
        "time": np.repeat([np.nan if sample.time is None else float(sample.time) for sample in samples], sizes),
    }
    return pd.DataFrame(identity | {name: np.hstack([part[name] for part in columns]) for name in columns[0]})


def _by_culture(wells: Evaluation, by_row: Mapping[str, Floats]) -> pd.DataFrame:
    cultures = [sample for sample in wells.problem.layout.rows_of if sample.role == "sample"]
    columns = [{name: wells.of_sample(sample, part) for name, part in by_row.items()} for sample in cultures]
    return stacked(cultures, columns)


def histograms_table(problem: Problem, probabilities: Floats) -> pd.DataFrame:
    """Observed and expected counts on each sample's own bins."""
    columns = []
    for sample, rows in problem.layout.rows_of.items():
        measured = ~np.isnan(sample.counts)
        columns.append(
            {
                "lower": sample.edges[:-1][measured],
                "upper": sample.edges[1:][measured],
                "observed": sample.counts[measured].astype(np.int64),
                "expected": sample.events * probabilities[rows, : len(measured)].mean(axis=0)[measured],
            }
        )
    return stacked(list(problem.layout.rows_of), columns)


def generations_table(wells: Evaluation, in_events: bool = False, **more: Floats) -> pd.DataFrame:
    """`in_events` scales the cells to each sample's labelled events. `more` columns are (row, generation)."""
    cloud, shares = wells.cloud, wells.cells / wells.cells.sum(axis=-1, keepdims=True)
    events = wells.problem.observed.histograms.counts.sum(axis=1) * (1 - wells.unlabelled_share)
    cells = shares * events[..., None] if in_events else wells.cells
    columns = {
        "generation": np.broadcast_to(np.arange(shares.shape[2]), shares.shape[1:]),
        "fraction": centre(cloud, shares),
        "cells": centre(cloud, cells),
        **cloud.band(shares, "share").as_columns("fraction"),
        **cloud.band(cells, "rate").as_columns("cells"),
        **more,
    }
    return _by_culture(wells, columns).astype({"generation": np.int64})


def statistics_table(wells: Evaluation) -> pd.DataFrame:
    bands = {
        name: within_range(name, wells.cloud.band(outcomes, "rate"))
        for name, outcomes in well_statistics(wells).items()
    }
    columns = {name: band.estimate for name, band in bands.items()}
    for name, band in bands.items():
        columns |= band.as_columns(name)
    table = _by_culture(wells, columns)
    populations = {sample.name: sample.population or "" for sample in wells.problem.layout.rows_of}
    return table.assign(population=table["sample"].map(populations))


def peaks_table(wells: Evaluation) -> pd.DataFrame:
    """Coarse histograms with a band and each generation's part."""
    problem, histograms, columns = wells.problem, wells.problem.observed.histograms, []
    shares = {"expected": centre(wells.cloud, wells.probabilities)}
    shares |= wells.cloud.band(wells.probabilities, "rate").as_columns("expected")
    shares |= {f"generation_{i}": part for i, part in enumerate(wells.parts[:, :-1].swapaxes(0, 1))}
    if problem.setup.scales.unlabelled:
        shares["unlabelled"] = wells.parts[:, -1]
    for sample, (row, *_) in problem.layout.rows_of.items():
        edges, bins = problem.edges(row), np.flatnonzero(histograms.outlier_spread[row])
        is_predicted = not problem.layout.rows[row].weight
        observed = np.full(len(bins), np.nan) if is_predicted else histograms.counts[row, bins]
        expected = {name: sample.events * wells.of_sample(sample, part)[bins] for name, part in shares.items()}
        columns.append({"lower": edges[bins], "upper": edges[bins + 1], "observed": observed} | expected)
    return stacked(list(problem.layout.rows_of), columns)
