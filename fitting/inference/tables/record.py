"""Assembling a result."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import Notice
from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.checks.generation_zero import unlabelled_notices
from fitting.inference.checks.identifiability import identifiability_notices
from fitting.inference.checks.misfit import misfit_notices, sample_distances
from fitting.inference.checks.numerics import numerical_errors, numerical_notices
from fitting.inference.checks.optimum import search_notices
from fitting.inference.maximum.find import Maximum
from fitting.inference.tables.baselines import baseline_names, baseline_notices, with_baselines
from fitting.inference.tables.entries import with_adjusted_p
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.findings import Findings
from fitting.inference.tables.gates import gate_entries, gate_tables
from fitting.inference.tables.samples import histograms_table
from fitting.inference.uncertainty.delta import Delta
from fitting.inference.uncertainty.intervals import Intervals
from fitting.results.result import FORMAT_VERSION, Result
from fitting.results.store import plain
from fitting.results.well_names import well_titles, with_titles
from fitting.running.runtime import versions

# Warnings are listed in this order, and all others after them.
_SEVERITY = (
    "not_converged",
    "poor_fit",
    "saturated",
    "ambiguous_generation_0",
    "failed_well",
    "partial_fit",
    "odd_well",
    "not_identifiable",
    "truncation",
    "rival_mode",
    "divergences",
)
_SAMPLE_FIELDS = (
    "name",
    "time",
    "role",
    "condition",
    "replicate",
    "donor",
    "dose",
    "well",
    "population",
    "factors",
    "events",
)


def criteria(maximum: Maximum) -> dict[str, Any]:
    """Of the plain likelihood. Effects that are fitted count for as many parameters as they are worth."""
    problem, log_likelihood = maximum.problem, maximum.estimate.point.log_likelihood
    effects = min((problem.fitted & ~problem.fitted_parameters).sum(), round(maximum.scatter.effective_effects))
    size = int(problem.fitted_parameters.sum() + effects)
    if not problem.setup.least_squares:
        return information_criteria(log_likelihood, size, problem.observations)
    histograms, weight = problem.observed.histograms, problem.observed.weight
    probabilities = maximum.estimate.point.information.probabilities
    return {
        "residual_sum_of_squares": histograms.sum_of_squares(probabilities, weight),
        **information_criteria(histograms.profile_log_likelihood(probabilities, weight), size, problem.observations),
    }


def information_criteria(log_likelihood: float, size: int, observations: float) -> dict[str, Any]:
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": size,
        "aic": 2 * size - 2 * log_likelihood,
        "bic": size * math.log(observations) - 2 * log_likelihood,
    }


def assemble(
    maximum: Maximum,
    uncertainty: tuple[Delta, Intervals],
    wells: Evaluation,
    probabilities: Floats,
    findings: Findings,
    notices: list[Notice],
    run: dict[str, Any],
) -> Result:
    """`probabilities` are on the samples' own bins; `run` holds what is particular to the method."""
    problem, setup = maximum.problem, maximum.setup
    delta, intervals = uncertainty
    if setup.has_label:
        findings = replace(findings, tables={"histograms": histograms_table(problem, probabilities)} | findings.tables)
    errors = numerical_errors(wells)
    notices = [
        *notices,
        *misfit_notices(maximum.scatter.optimum.point, maximum.odd_wells),
        *identifiability_notices(delta.covariance),
        *findings.notices,
        *unlabelled_notices(wells),
        *search_notices(maximum, intervals),
        *numerical_notices(errors, setup),
    ]
    diagnostics = {
        "converged": maximum.estimate.converged,
        **_starts(maximum),
        "variance_inflation": float(maximum.scatter.inflation.mean()),
        "scatter": _scatter(maximum),
        **errors,
        **run.get("diagnostics", {}),
    }
    of_samples = {
        sample: {"cdf_distance": distance, "failed": sample in problem.left_out}
        for sample, distance in sample_distances(problem, probabilities).items()
    }
    run = run | {"diagnostics": diagnostics, "population": problem.structure.population.name, "samples": of_samples}
    result = result_of(setup, findings, notices, run, criteria(maximum))
    if problem.loss_mimics_division:
        _withdraw_intervals(result.record, result.tables)
    return result


def result_of(
    setup: Setup, findings: Findings, notices: list[Notice], run: dict[str, Any], of_the_fit: dict[str, Any]
) -> Result:
    """With all that the sheet and the model say, fitted or not."""
    notices = [*notices, *baseline_notices(findings.arms, setup), *setup.notices]
    notices.sort(key=_rank)
    record = {
        "format_version": FORMAT_VERSION,
        "method": run["method"],
        **of_the_fit,
        "time_unit": setup.unit.name,
        "hours_per_time_unit": setup.unit.hours,
        "origin": setup.origin,
        "interval_level": setup.level,
        "parameters": findings.parameters,
        "derived": findings.derived,
        "contrasts": with_adjusted_p(findings.contrasts),
        "warnings": [],
        "diagnostics": {"max_rhat": None, "min_ess_bulk": None, "divergences": None} | run["diagnostics"],
        "arms": _arms(findings.arms),
        "samples": _samples(setup, findings.arms, run.get("samples", {})),
        "excluded": [well._asdict() for well in setup.experiment.excluded],
        "gates": gate_entries(setup.experiment),
        "population": run["population"],
        "model": setup.model.as_dict(),
        "source": Path(setup.experiment.source).name,
        "title": _title(Path(setup.experiment.source)),
        "channel": setup.experiment.channel,
        "seed": run["seed"],
        "options": run["options"] | {"optimiser": setup.optimiser if isinstance(setup.optimiser, str) else "optax"},
        "versions": versions(),
        "input_hashes": setup.experiment.hashes,
    }
    titles = well_titles(record)
    record["warnings"] = [{"code": code, "message": with_titles(message, titles)} for code, message in notices]
    return Result(plain(record), with_baselines(findings.tables, findings.arms) | gate_tables(setup.experiment))


def _rank(notice: Notice) -> int:
    return _SEVERITY.index(notice.code) if notice.code in _SEVERITY else len(_SEVERITY)


def _title(source: Path) -> str:
    """Most sheets have the same name, which their folder tells apart."""
    return source.resolve().parent.name if source.stem.lower() == "samples" else source.name


def _starts(maximum: Maximum) -> dict[str, int]:
    """Of the search whose best optimum the fewest starts reached. Free shares need one start."""
    reached, starts = min(((search.starts_at_best, len(search.optima)) for search in maximum.searches), default=(1, 1))
    return {"starts": starts, "starts_at_best": reached}


def _scatter(maximum: Maximum) -> dict[str, float]:
    """In the user's units. Least squares has none."""
    if maximum.setup.least_squares:
        return {}
    return {
        slot.name: value / maximum.setup.unit.in_hours(slot.parameter.unit)
        for slot, value in zip(maximum.problem.layout.slots, maximum.scatter.optimum.values)
        if slot.stage == "scatter" and not slot.hidden
    }


def _arms(arms: Arms) -> list[dict[str, Any]]:
    return [
        {
            "name": arm.name,
            "series": arm.series,
            "dose": arm.dose.amount if arm.dose else None,
            "population": arm.population,
            "condition": arm.condition,
            "dose_unit": arm.dose.unit if arm.dose else None,
            "dose_label": arm.level("dose"),
            "wells": len(samples),
            "donors": donors,
            "baseline": baseline,
            "treated_from": arm.treated_from,
        }
        for arm, samples, donors, baseline in zip(arms.each, arms.own_samples, arms.donors, baseline_names(arms))
    ]


def _samples(setup: Setup, arms: Arms, of_the_fit: dict[Sample, dict[str, Any]]) -> list[dict[str, Any]]:
    entries = []
    for sample in setup.experiment.samples:
        is_in_every_arm = len(arms.members[sample]) >= len(arms.each)
        entries.append(
            {
                **{field: getattr(sample, field) for field in _SAMPLE_FIELDS},
                "arms": [] if is_in_every_arm else [arms.names[arm] for arm in arms.members[sample]],
                "cells": setup.cell_count(sample),
                **of_the_fit.get(sample, {"cdf_distance": 0.0, "failed": False}),
                "tally": sample.tally._asdict() if sample.tally else None,
            }
        )
    return entries


def _withdraw_intervals(record: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Where division cannot be told from label loss, any finite interval for the kinetics would mislead."""
    on_curves = [entry for entry in record["parameters"].values() if entry["status"] == "from_dose_curve"]
    for entry in (*record["derived"].values(), *record["contrasts"], *on_curves):
        entry["lower"] = entry["upper"] = None
    for contrast in record["contrasts"]:
        contrast["p_value"] = contrast["p_adjusted"] = None
    tables["peaks"][["expected_lower", "expected_upper"]] = np.nan
    for name in ("generations", "statistics", "curves", "predictions", "donors", "dose_response", "transitions"):
        if name in tables:
            tables[name][[column for column in tables[name] if str(column).endswith(("lower", "upper"))]] = np.nan
