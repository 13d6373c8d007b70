"""Maximum likelihood, from a setup to a result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fitting.base.errors import Notice
from fitting.design.setup import Setup
from fitting.inference.checks.optimum import bound_notices, bound_slots, capped_count_error
from fitting.inference.maximum.find import Maximum, find_maximum
from fitting.inference.maximum.race import SAME_HEIGHT
from fitting.inference.tables.entries import Entry, parameter_entry
from fitting.inference.tables.evaluation import Evaluation, check_predicted_times, evaluate_wells
from fitting.inference.tables.findings import Findings
from fitting.inference.tables.kinetics import Cultures, kinetic_findings
from fitting.inference.tables.record import assemble
from fitting.inference.uncertainty.delta import Delta, delta_ensemble
from fitting.inference.uncertainty.ensemble import Band
from fitting.inference.uncertainty.intervals import Intervals, wald_intervals
from fitting.inference.uncertainty.profile import profile_intervals
from fitting.objective.problem import shown_problem
from fitting.results.result import Result
from fitting.running.progress import progress_bar


def fit_setup(setup: Setup, starts: int, seed: int, profile: bool = False, predict: Sequence[float] = ()) -> Result:
    check_predicted_times(setup, predict)
    return describe_maximum(find_maximum(setup, starts, seed), starts, seed, profile, predict)


def describe_maximum(
    maximum: Maximum, starts: int, seed: int, profile: bool = False, predict: Sequence[float] = ()
) -> Result:
    def findings(ensemble: Delta, wells: Evaluation, by_slot: dict[int, Entry]) -> Findings:
        return kinetic_findings(Cultures(maximum.problem, ensemble), wells, ensemble, by_slot, predict)

    options = {"starts": starts, "profile": profile, "predict": list(predict)}
    return describe(maximum, {"method": "maximum likelihood", "seed": seed, "options": options}, findings)


def describe(
    maximum: Maximum, run: dict[str, Any], findings: Callable[[Delta, Evaluation, dict[int, Entry]], Findings]
) -> Result:
    """`findings` adds what is particular to the population model."""
    problem, best, ensemble = maximum.problem, maximum.estimate, delta_ensemble(maximum)
    intervals = wald_intervals(ensemble)
    resting = bound_slots(problem, best.values) & ~intervals.is_open
    notices = bound_notices(problem, resting | capped_count_error(maximum.scatter.optimum.point))
    # Short of saturation, the curvature says nothing of how high an EC50 may be.
    is_ec50 = np.array(
        [slot.stage == "dose" and slot.parameter.name.endswith("_ec50") for slot in problem.layout.slots]
    )
    profiled = problem.fitted_parameters & ~problem.confounded & (is_ec50 | run["options"]["profile"])
    if profiled.any():
        intervals, rise = profile_intervals(ensemble, intervals, profiled)
        if rise > SAME_HEIGHT:
            notices.append(
                Notice("not_converged", f"Profiling found a fit that is {rise:.1f} log units better. Try more starts.")
            )
    with progress_bar("Working out the intervals"):
        wells = evaluate_wells(shown_problem(problem), ensemble)
        added = findings(ensemble, wells, _slot_entries(maximum, intervals))
        probabilities = best.point.information.probabilities
        return assemble(maximum, (ensemble, intervals), wells, probabilities, added, notices, run)


def _slot_entries(maximum: Maximum, intervals: Intervals) -> dict[int, Entry]:
    problem, values, slots = maximum.problem, maximum.estimate.values, maximum.problem.layout.slots
    statuses = np.select(
        [~slots.free | problem.held, intervals.is_open, bound_slots(problem, values)],
        ["fixed", "not_determined", "at_bound"],
        default="fitted",
    )
    return {
        index: parameter_entry(
            slot,
            Band(values[index], intervals.lower[index], intervals.upper[index]),
            intervals.standard_error[index],
            problem.setup.unit,
            str(statuses[index]),
        )
        for index, slot in enumerate(slots)
        if slot.is_listed and slot.stage != "scatter"
    }
