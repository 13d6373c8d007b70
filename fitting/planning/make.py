"""From a study to a plan: its choice of times, its forecast and its check."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, Notice, listing
from fitting.planning import tables
from fitting.planning.alternatives import alternative_forecasts
from fitting.planning.assumptions import Assumptions
from fitting.planning.background import background_table
from fitting.planning.check import run_trials
from fitting.planning.choose import ranked_choices
from fitting.planning.design import PlannedDesign
from fitting.planning.forecast import forecast
from fitting.planning.notices import design_notices, open_notices, open_targets
from fitting.planning.outlook import LEVEL, Key, Outlook
from fitting.planning.pilot import contrast_errors, has_times
from fitting.planning.planned import planned
from fitting.planning.study import Study
from fitting.results.plan import FORMAT_VERSION, PLAN_COLUMNS, Plan
from fitting.results.result import Result
from fitting.results.store import plain
from fitting.running.progress import progress_bar
from fitting.running.runtime import versions

_DRAWS = 12  # of a pilot's uncertainty; each costs a forecast
_MOST_TRIALS = 100_000  # each is a whole fit, so more would never finish
_SOME_DONORS = 6  # from whose errors those of any number follow


class _Forecasted(NamedTuple):
    outlook: Outlook
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def make_plan(
    study: Study,
    effect: Mapping[str, float],
    choose: int | None,
    wanted: str | None,
    check: int,
    seed: int,
    scheduler: str | None,
) -> Plan:
    _refuse_bad_options(choose, wanted, check, seed, scheduler)
    random, choice, further_tables = np.random.default_rng(seed), None, {}
    with progress_bar("Forecasting"):
        assumed = study.assumed(_DRAWS, random)
        if choose is not None:
            choice = {"among": study.design.times, "for": wanted}
            choices = ranked_choices(assumed, study.design, choose, wanted)
            study = replace(study, design=replace(study.design, times=choices["times"][0]))
            as_text = [" ".join(f"{time:g}" for time in times) for times in choices["times"]]
            further_tables["choices"] = choices.assign(times=as_text)
        forecasted = _forecast(study, study.ready(assumed))
    record = forecasted.record
    record.update(effect=dict(effect), seed=seed, choice=choice, check=None)
    if check:
        first, *drawn = study.ready(study.assumed(check, random))
        trials, failures = run_trials(drawn or [first] * check, study.design, seed, scheduler)
        record["check"] = {"experiments": check, "failed": len(failures)}
        if failures:
            record["warnings"].append(_failure_notice(failures, check)._asdict())
        if trials:
            further_tables["check"] = tables.check_table(first, forecasted.outlook, trials)
    return Plan(plain(record), forecasted.tables | further_tables)


def _refuse_bad_options(choose: int | None, wanted: str | None, check: int, seed: int, scheduler: str | None) -> None:
    is_whole = isinstance(check, int) and not isinstance(check, bool)
    if not is_whole or not (check == 0 or 2 <= check <= _MOST_TRIALS) or seed < 0:
        raise InputError(f"check: give between 2 and {_MOST_TRIALS:,} experiments, and a seed of zero or more.")
    if (wanted and choose is None) or (scheduler and not check):
        raise InputError("a quantity to choose for goes with `choose`, and a scheduler with `check`.")


def _failure_notice(failures: list[str], experiments: int) -> Notice:
    reasons = listing(list(dict.fromkeys(failures)), most=2, separator=" ")
    return Notice(
        "failed_fits", f"{len(failures)} of {experiments} simulated experiments could not be fitted: {reasons}"
    )


def _forecast(study: Study, assumed: Sequence[Assumptions]) -> _Forecasted:
    assumptions, *drawn = assumed
    design, pilot = study.design, study.pilot
    plan = planned(assumptions, design)
    pilot_errors = contrast_errors(pilot) if pilot and not assumptions.has_effect else {}
    outlook = Outlook.over(forecast(assumptions, plan), [forecast(draw, plan) for draw in drawn], pilot_errors)

    alternatives = alternative_forecasts(assumptions, design)
    cures = open_targets(outlook.forecast, {title: changed.forecast for title, changed in alternatives.items()})
    quantities = tables.quantities_table(assumptions, outlook, _donors_needed(assumptions, design, outlook), cures)
    compared = {"As planned": (design, outlook)}
    for title, changed in alternatives.items():
        if changed.design.is_endpoint == design.is_endpoint:
            compared[title] = changed.design, outlook.carried_to(changed.forecast)
    plan_tables = {"plan": quantities[PLAN_COLUMNS], "alternatives": tables.alternatives_table(assumptions, compared)}
    if not design.counts:
        plan_tables["background"] = background_table(assumptions, plan)

    notices = [
        *assumptions.notices,
        *open_notices(cures, plan),
        *design_notices(assumptions, plan, plan_tables.get("background")),
    ]
    record = {
        "format_version": FORMAT_VERSION,
        "source": _source_record(assumptions, pilot),
        "population": plan.problem.structure.population.name if assumptions.has_kinetics else None,
        "time_unit": assumptions.unit.name,
        "interval_level": LEVEL,
        "design": _design_record(assumptions, design, pilot),
        "factors": dict(assumptions.factors),
        "pilot_draws": len(drawn),
        "quantities": quantities.to_dict("records"),
        "assumed": tables.assumed_entries(assumptions, plan, "pilot" if pilot else "stated"),
        "warnings": [notice._asdict() for notice in notices],
        "model": plan.problem.setup.model.as_dict() if assumptions.has_kinetics else None,
        "versions": versions(),
    }
    return _Forecasted(outlook, record, plan_tables)


def _source_record(assumptions: Assumptions, pilot: Result | None) -> dict[str, Any]:
    return {
        "kind": "result" if pilot else "model",
        "name": pilot.record.get("title", pilot.record["source"]) if pilot else assumptions.model.name,
        "condition": assumptions.pilot_arm,
        "knows_donors": _knows(assumptions, "donor"),
        "knows_responses": _knows(assumptions, "response"),
    }


def _design_record(assumptions: Assumptions, design: PlannedDesign, pilot: Result | None) -> dict[str, Any]:
    is_timeless = pilot is not None and not has_times(pilot)
    return asdict(design) | {
        "times": () if is_timeless else design.times,
        "conditions": list(filter(None, assumptions.arm_names)),
        "cultures": len(assumptions.cultures),
        "wells": tables.wells_of(design, assumptions),
        "is_endpoint": design.is_endpoint,
    }


def _donors_needed(assumptions: Assumptions, design: PlannedDesign, outlook: Outlook) -> dict[str, dict[Key, float]]:
    """For each contrast, with paired donors and with unpaired ones."""
    if len(assumptions.cultures) == 1:
        return {}
    needed = {}
    for pairing in ("paired", "unpaired"):
        with_donors = replace(design, donors=max(design.donors, _SOME_DONORS), paired=pairing == "paired")
        carried = outlook
        if with_donors != design:
            carried = outlook.carried_to(forecast(assumptions, planned(assumptions, with_donors)))
        keys = [target.key for target in carried.forecast.targets]
        needed[pairing] = dict(zip(keys, carried.donors_needed(with_donors)))
    return needed


def _knows(assumptions: Assumptions, level: str) -> bool:
    """Whether the source says anything of this scatter."""
    if assumptions.assay is not None and not assumptions.has_kinetics:
        return level in assumptions.assay.freedom
    return any(name.endswith(f"_{level}_scatter") for name in assumptions.values)
