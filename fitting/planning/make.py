"""From a study to a plan: its choice of times, its forecast and its check."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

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
from fitting.results.store import plain
from fitting.running.progress import progress_bar
from fitting.running.runtime import versions

_DRAWS = 12  # of a pilot's uncertainty
_MOST_TRIALS = 100_000
_SOME_DONORS = 6  # from whose errors those of any number follow


def make_plan(
    study: Study,
    effect: Mapping[str, float],
    choose: int | None,
    wanted: str | None,
    check: int,
    seed: int,
    scheduler: str | None,
) -> Plan:
    if (
        isinstance(check, bool)
        or not isinstance(check, int)
        or not (check == 0 or 2 <= check <= _MOST_TRIALS)
        or seed < 0
    ):
        raise InputError(f"check: give between 2 and {_MOST_TRIALS:,} experiments, and a seed of zero or more.")
    if (wanted and choose is None) or (scheduler and not check):
        raise InputError("a quantity to choose for goes with `choose`, and a scheduler with `check`.")
    random, offered, more = np.random.default_rng(seed), study.design.times, {}
    with progress_bar("Forecasting"):
        assumed = study.assumed(_DRAWS, random)
        if choose is not None:
            choices = ranked_choices(assumed, study.design, choose, wanted)
            study = replace(study, design=replace(study.design, times=choices["times"][0]))
            more["choices"] = choices.assign(times=[" ".join(f"{time:g}" for time in own) for own in choices["times"]])
        outlook, record, found = _forecast(study, study.ready(assumed))
    record |= {
        "effect": dict(effect),
        "seed": seed,
        "choice": choose and {"among": offered, "for": wanted},
        "check": None,
    }
    if check:
        first, *drawn = study.ready(study.assumed(check, random))
        trials, failures = run_trials(drawn or [first] * check, study.design, seed, scheduler)
        record["check"] = {"experiments": check, "failed": len(failures)}
        if failures:
            message = f"{len(failures)} of {check} simulated experiments could not be fitted: "
            record["warnings"].append(
                Notice("failed_fits", message + listing(list(dict.fromkeys(failures)), 2, " "))._asdict()
            )
        if trials:
            more["check"] = tables.check_table(first, outlook, trials)
    return Plan(plain(record), found | more)


def _forecast(study: Study, assumed: Sequence[Assumptions]) -> tuple[Outlook, dict[str, Any], dict[str, pd.DataFrame]]:
    (assumptions, *drawn), design, pilot = assumed, study.design, study.pilot
    plan = planned(assumptions, design)
    doubts = contrast_errors(pilot) if pilot and not assumptions.has_effect else {}
    outlook = Outlook.over(forecast(assumptions, plan), [forecast(own, plan) for own in drawn], doubts)
    others = alternative_forecasts(assumptions, design)
    cures = open_targets(outlook.forecast, {title: own for title, (_, own) in others.items()})
    quantities = tables.quantities_table(assumptions, outlook, _donors_needed(assumptions, design, outlook), cures)
    compared = {
        title: (other, outlook.carried_to(own))
        for title, (other, own) in others.items()
        if other.is_endpoint == design.is_endpoint
    }
    found = {
        "plan": quantities[PLAN_COLUMNS],
        "alternatives": tables.alternatives_table(assumptions, {"As planned": (design, outlook)} | compared),
    }
    if not design.counts:
        found["background"] = background_table(assumptions, plan)
    notices = [
        *assumptions.notices,
        *open_notices(cures, plan),
        *design_notices(assumptions, plan, found.get("background")),
    ]
    is_timeless = pilot is not None and not has_times(pilot)
    record = {
        "format_version": FORMAT_VERSION,
        "source": {
            "kind": "result" if pilot else "model",
            "name": pilot.record.get("title", pilot.record["source"]) if pilot else assumptions.model.name,
            "condition": assumptions.pilot_arm,
            "knows_donors": _knows(assumptions, "donor"),
            "knows_responses": _knows(assumptions, "response"),
        },
        "population": plan.problem.structure.population.name if assumptions.has_kinetics else None,
        "time_unit": assumptions.unit.name,
        "interval_level": LEVEL,
        "design": asdict(design)
        | {"times": () if is_timeless else design.times}
        | {
            "conditions": list(filter(None, assumptions.arm_names)),
            "cultures": len(assumptions.cultures),
            "wells": tables.wells_of(design, assumptions),
            "is_endpoint": design.is_endpoint,
        },
        "factors": dict(assumptions.factors),
        "pilot_draws": len(drawn),
        "quantities": quantities.to_dict("records"),
        "assumed": tables.assumed_entries(assumptions, plan, "pilot" if pilot else "stated"),
        "warnings": [notice._asdict() for notice in notices],
        "model": plan.problem.setup.model.as_dict() if assumptions.has_kinetics else None,
        "versions": versions(),
    }
    return outlook, record, found


def _donors_needed(assumptions: Assumptions, design: PlannedDesign, outlook: Outlook) -> dict[str, dict[Key, float]]:
    needed = {}
    for pairing in ("paired", "unpaired") if len(assumptions.cultures) > 1 else ():
        other = replace(design, donors=max(design.donors, _SOME_DONORS), paired=pairing == "paired")
        own = outlook if other == design else outlook.carried_to(forecast(assumptions, planned(assumptions, other)))
        needed[pairing] = dict(zip((target.key for target in own.forecast.targets), own.donors_needed(other)))
    return needed


def _knows(assumptions: Assumptions, level: str) -> bool:
    """Whether the source says anything of this scatter."""
    if assumptions.assay is not None and not assumptions.has_kinetics:
        return level in assumptions.assay.freedom
    return any(name.endswith(f"_{level}_scatter") for name in assumptions.values)
