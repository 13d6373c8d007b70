"""A posterior, from a setup to a result."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError, Notice, listing
from fitting.base.limits import GOOD_DIVERGENT_SHARE, GOOD_ESS, GOOD_RHAT
from fitting.bayes.draws import Posterior, check_run, draw_posterior
from fitting.bayes.groups import Predicted, posterior_groups, prior_draws
from fitting.bayes.mixing import mixing_of, mode_entries, mode_notices
from fitting.design.setup import Setup
from fitting.inference.checks.optimum import bound_notices, piled_slots
from fitting.inference.maximum.find import find_maximum
from fitting.inference.tables.entries import Entry, parameter_entry
from fitting.inference.tables.evaluation import check_predicted_times, evaluate_courses, evaluate_wells
from fitting.inference.tables.kinetics import Cultures, kinetic_findings
from fitting.inference.tables.quantities import derived_quantities
from fitting.inference.tables.record import assemble
from fitting.inference.uncertainty.delta import delta_ensemble
from fitting.inference.uncertainty.ensemble import DrawnCloud, PosteriorDraws
from fitting.inference.uncertainty.intervals import Intervals, wald_intervals
from fitting.objective.information import information
from fitting.objective.problem import Problem, shown_problem
from fitting.results.convergence import least, worst
from fitting.results.result import Result
from fitting.running.progress import progress_bar

_EVALUATED_DRAWS = 600  # of all chains together; each costs a run of the model for every well
_PRIOR_DRAWS = 200
_DRAWS_ON_OWN_BINS = 25  # only their mean is needed
_UNFORESEEN = 0.005  # the share of the prior's predictions that reach as far as an observation, at which it conflicts


def sample_setup(
    setup: Setup,
    starts: int,
    seed: int,
    chains: int,
    draws: int | None,
    predict: Sequence[float],
    checkpoints: Path | None,
) -> tuple[Result, list[Path]]:
    """Also returns the run's checkpoints, which the caller removes once the result is safe."""
    check_run(chains, draws)
    if setup.least_squares:
        raise InputError("least squares would give a posterior of the wrong width. Sample without `least_squares`.")
    check_predicted_times(setup, predict)
    maximum = find_maximum(setup, starts, seed)
    posterior = draw_posterior(maximum, seed, chains, draws, checkpoints)
    options = {"starts": starts, "chains": chains, "draws": draws, "predict": list(predict)}
    with progress_bar("Working out the intervals"):
        return _result_of(posterior, options, seed), posterior.checkpoints


def _result_of(posterior: Posterior, options: dict[str, Any], seed: int) -> Result:
    maximum, problem = posterior.sampled.maximum, posterior.problem
    chains, length, _ = posterior.values.shape
    evaluated = np.linspace(0, length - 1, min(length, _EVALUATED_DRAWS // chains)).astype(int)
    ensemble = PosteriorDraws(np.concatenate(posterior.of_the_chains[:, evaluated]), maximum.setup.level)
    random = np.random.default_rng(seed)
    wells = evaluate_wells(shown_problem(problem), ensemble)
    # Histograms are predicted with held peaks at their estimate, but a contrast of two labels needs their draws.
    cultures = Cultures(problem, PosteriorDraws(np.concatenate(posterior.values[:, evaluated]), maximum.setup.level))
    predicted = Predicted(ensemble.slots, wells, cultures.derived)
    prior = _from_the_priors(wells.problem, cultures, random)

    mixing = mixing_of(posterior)
    diagnostics = _diagnostics(posterior, mixing)
    notices = _chain_notices(diagnostics) + mode_notices(diagnostics["modes"]) + _prior_notices(predicted, prior)
    notices += bound_notices(problem, piled_slots(problem, np.concatenate(posterior.modes[0].values)))
    diagnostics["converged"] = maximum.estimate.converged and all(notice.code != "not_converged" for notice in notices)
    run = {"method": "posterior", "seed": seed, "diagnostics": diagnostics, "options": options}

    curvature = delta_ensemble(maximum)
    intervals = wald_intervals(curvature)
    entries = _slot_entries(intervals, posterior, mixing)
    findings = kinetic_findings(cultures, wells, ensemble, entries, options["predict"])
    probabilities = _mean_probabilities(maximum.problem, ensemble.slots)
    result = assemble(maximum, (curvature, intervals), wells, probabilities, findings, notices, run)
    groups = posterior_groups(posterior, predicted, evaluated, prior, cultures.hours, random)
    # The chains have weighed a rival mode, so the fit's warning of it no longer holds.
    warnings = [warning for warning in result.record["warnings"] if warning["code"] != "rival_mode"]
    return replace(result, record=result.record | {"warnings": warnings}, posterior_groups=groups)


def _diagnostics(posterior: Posterior, mixing: dict[str, Floats]) -> dict[str, Any]:
    sites = posterior.sampled.sites
    chains, length, _ = posterior.values.shape
    return {
        "max_rhat": worst(mixing["rhat"][sites.slots], len(sites.parameters)),
        "min_ess_bulk": least(mixing["ess_bulk"][sites.slots], len(sites.parameters)),
        "min_ess_tail": least(mixing["ess_tail"][sites.slots], len(sites.parameters)),
        "divergences": int(posterior.draws.diverging.sum()),
        "chains": chains,
        "draws": length,
        "modes": mode_entries(posterior),
        "peaks_held": posterior.sampled.of_histograms is not None,
    }


def _mean_probabilities(problem: Problem, draws: Floats) -> Floats:
    """On the samples' own bins, by the function that the fit has compiled for them."""
    thinned = draws[:: len(draws) // _DRAWS_ON_OWN_BINS + 1]
    return np.mean([information(problem, values).probabilities for values in thinned], axis=0)


def _from_the_priors(shown: Problem, cultures: Cultures, random: np.random.Generator) -> Predicted:
    """Prior draws under which no cell stays in range predict nothing, and are left out."""
    slots = prior_draws(shown.layout.slots, _PRIOR_DRAWS, random)
    with np.errstate(all="ignore"):
        wells = evaluate_wells(shown, PosteriorDraws(slots, shown.setup.level))
    usable = np.isfinite(wells.probabilities).all(axis=(1, 2))
    cloud = DrawnCloud(wells.cloud.members[usable], shown.setup.level)
    wells = replace(wells, cloud=cloud, all_cells=wells.all_cells[usable], probabilities=wells.probabilities[usable])
    courses = evaluate_courses(shown, shown.layout.arm_design.values(slots[usable]), cultures.hours)
    return Predicted(slots[usable], wells, derived_quantities(list(cultures.derived), courses))


def _slot_entries(intervals: Intervals, posterior: Posterior, mixing: dict[str, Any]) -> dict[int, Entry]:
    slots, setup = posterior.problem.layout.slots, posterior.problem.setup
    draws = np.concatenate(posterior.values)
    bands = DrawnCloud(draws, setup.level).band(draws, "real")
    entries = {}
    for index, slot in enumerate(slots):
        if not slot.is_listed:
            continue
        status, details = "fixed", {}
        if np.ptp(draws[:, index]) > 0:
            status = "not_determined" if intervals.is_open[index] else "fitted"
            prior = slot.parameter.effective_prior.rescaled(1 / setup.unit.in_hours(slot.parameter.unit))
            details = {name: values[index] for name, values in mixing.items()} | {"prior": str(prior)}
        entries[index] = parameter_entry(slot, bands.at(index), draws[:, index].std(), setup.unit, status, **details)
    return entries


def _chain_notices(diagnostics: dict[str, Any]) -> list[Notice]:
    notices = []
    if not (diagnostics["max_rhat"] <= GOOD_RHAT and diagnostics["min_ess_bulk"] >= GOOD_ESS):
        message = (
            f"The chains have not settled: R-hat is up to {diagnostics['max_rhat']:.3f} (good: {GOOD_RHAT} or less), "
            f"and the draws are worth {diagnostics['min_ess_bulk']:.0f} independent ones (good: {GOOD_ESS} or more). "
            "Take more draws, or simplify the model."
        )
        notices.append(Notice("not_converged", message))
    if diagnostics["divergences"] > GOOD_DIVERGENT_SHARE * diagnostics["chains"] * diagnostics["draws"]:
        message = (
            f"{diagnostics['divergences']} draws diverged, so the chains may have missed part of the posterior and the "
            "intervals may be too narrow. Fix the parameters that the data leave open, or give them tighter priors."
        )
        notices.append(Notice("divergences", message))
    return notices


def _prior_notices(posterior: Predicted, prior: Predicted) -> list[Notice]:
    problem = posterior.wells.problem
    names = _unforeseen_wells(problem, prior) + _unforeseen_parameters(problem, posterior)
    if not names:
        return []
    message = (
        f"The priors hardly foresee what the data show for: {listing(list(dict.fromkeys(names)))}. Check the unit of "
        "time, and the priors."
    )
    return [Notice("prior_conflict", message)]


def _unforeseen_wells(problem: Problem, prior: Predicted) -> list[str]:
    """The prior predictive check, on each histogram's median."""

    def median_bin(masses: Floats) -> Integers:
        return (np.cumsum(masses, axis=-1) < masses.sum(axis=-1, keepdims=True) / 2).sum(axis=-1)

    predicted, observed = median_bin(prior.wells.probabilities), median_bin(problem.observed.histograms.counts)
    is_too_dim = (predicted <= observed).mean(axis=0) < _UNFORESEEN
    is_too_bright = (predicted >= observed).mean(axis=0) < _UNFORESEEN
    rows = np.flatnonzero((is_too_dim | is_too_bright) & (problem.observed.weight > 0))
    return [problem.layout.rows[row].sample.name for row in rows]


def _unforeseen_parameters(problem: Problem, posterior: Predicted) -> list[str]:
    """Those of the kinetics whose median lies beyond all the tabulated quantiles of their prior."""
    slots, medians = problem.layout.slots, np.median(posterior.slots, axis=0)
    names = []
    for index in np.flatnonzero(slots.free & slots.where("population")):
        quantiles, _ = slots.priors[index]
        if not quantiles[0] <= medians[index] <= quantiles[-1] and slots[index].parameter.support != "share":
            names.append(slots[index].name)
    return names
