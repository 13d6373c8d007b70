"""Real counts by generation: their noise, which model predicts them, and comparisons over their donors."""

import functools
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import CD4, COUNTS, Findings, Settings, repeated, require
from benchmarks.validation.comparisons import excludes_no_effect

_WORKBOOKS = {"B cells": "b_cells_cpg.xlsx", "CD8": "cd8_costimulation.xlsx", "ciclosporin": "cd8_ciclosporin.xlsx"}
_WITHOUT_CLOCKS = dict.fromkeys(("destiny", "death_clock", "resting_death"), False)
_PANEL_MODELS: list[Any] = [
    "default",
    {"name": "default without its optional parts", "population": _WITHOUT_CLOCKS},
    "cyton2",
    {"name": "cyton2_normal with non-responders", "preset": "cyton2_normal", "population": {"non_responders": True}},
    "onset",
]
_SHARES = [1e-3, 0.01, 0.1, 0.3, 0.9]
_TREATED_FROM, _COMPARED_AT = 42.0, 92.0  # hours


def _real(name: str) -> Path:
    require((COUNTS / name).is_file(), "this needs the real data in ../shared/data")
    return COUNTS / name


def _left_out(files: list[Path], index: int) -> dict[str, float]:
    experiment = fitting.read_experiment(files[index])
    times = sorted({sample.time or 0.0 for sample in experiment.samples})
    table = fitting.compare(experiment, _PANEL_MODELS, leave_out=times[2::2]).tables["comparison"]
    return table.set_index("model")["left_out_deviance"].to_dict()


def panel(settings: Settings) -> Findings:
    """Every second harvest from the third on is predicted from the others."""
    files = {title: _real(_WORKBOOKS[title]) for title in ("CD8", "ciclosporin", "B cells")} | {"CD4 course": CD4}
    return dict(zip(files, repeated(functools.partial(_left_out, list(files.values())), len(files), first=0)))


def bead_noise(settings: Settings) -> Findings:
    """Between replicates: the SD of the log total, and p(1 - p) over the variance of a share p, by the size of p."""
    found = {}
    for title, name in _WORKBOOKS.items():
        wells: dict[Any, list[np.ndarray]] = {}
        for sample in fitting.read_experiment(_real(name)).samples:
            wells.setdefault((sample.condition, sample.time), []).append(sample.counts)
        groups = [np.array(replicates) for replicates in wells.values() if len(replicates) > 1]
        shares = [counts / counts.sum(axis=1, keepdims=True) for counts in groups]
        mean, variance = np.hstack([[share.mean(axis=0), share.var(axis=0, ddof=1)] for share in shares])
        ratios = pd.Series(variance / np.maximum(mean * (1 - mean), 1e-12)).groupby(
            pd.cut(mean, _SHARES), observed=True
        )
        found[title] = {
            "total_sd": np.sqrt(np.mean([np.log(counts.sum(axis=1)).var(ddof=1) for counts in groups])),
            "events": {str(span): round(1 / ratio) for span, ratio in ratios.mean().items()},
        }
    return found


def _division_contrasts(result: fitting.Result) -> pd.DataFrame:
    return result.contrasts.query("name == 'division_index' and time == @_COMPARED_AT").set_index("condition")


def _donors(states_the_treatment: int) -> Findings:
    start, table = time.perf_counter(), pd.read_csv(_real("cd4_donors.csv"))
    result = fitting.fit(
        table.assign(treated_from=_TREATED_FROM if states_the_treatment else None), predict=[_COMPARED_AT]
    )
    contrasts = _division_contrasts(result)[["estimate", "lower", "upper"]].to_dict("index")
    return {"seconds": time.perf_counter() - start, "converged": result.diagnostics["converged"]} | contrasts


def donors(settings: Settings) -> Findings:
    """Contrasts of the division index."""
    return dict(zip(("from_the_origin", "with_treated_from"), repeated(_donors, 2, first=0)))


def _split(model: str, seed: int) -> dict[str, bool]:
    experiment = fitting.read_experiment(_real("cd4_donors.csv"))
    arms = dict(zip(np.random.default_rng(seed).permutation(experiment.donors), "ab" * len(experiment.donors)))
    kept = [replace(s, condition=arms[s.donor]) for s in experiment.samples if s.condition in (None, "control")]
    result = fitting.fit(replace(experiment, samples=tuple(kept)), model, predict=[_COMPARED_AT], starts=4)
    is_derived = result.contrasts["name"].isin(result.derived.index.str.partition("[").levels[0])
    table = pd.concat([result.contrasts[is_derived], _division_contrasts(result)])
    return dict(zip(table["name"], excludes_no_effect(table).tolist()))


def donor_splits(settings: Settings) -> Findings:
    """The untreated wells of 24 donors, split at random into two arms: how often a 95% contrast shows an effect."""
    shown = pd.DataFrame(repeated(functools.partial(_split, "cyton2"), 4 if settings.quick else 40)).astype(float)
    return {"splits": len(shown), "share_with_an_effect": shown.mean().to_dict()}
