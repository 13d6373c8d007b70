"""From a source and a design to a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, Notice, listing
from fitting.design.setup import same_harvest_within
from fitting.models.model_file import load_model
from fitting.planning import tables
from fitting.planning.alternatives import alternative_forecasts
from fitting.planning.assumptions import Assumptions, from_model
from fitting.planning.background import background_table
from fitting.planning.check import run_trials
from fitting.planning.choose import ranked_choices
from fitting.planning.design import PlannedDesign, in_unit, stated_times
from fitting.planning.draws import pilot_draws
from fitting.planning.effect import SUPPRESSION, checked_effects, factors_for, with_treated_arm
from fitting.planning.forecast import at_one_harvest, forecast, with_enough_generations
from fitting.planning.notices import design_notices, open_notices, open_targets
from fitting.planning.outlook import LEVEL, Key, Outlook
from fitting.planning.pilot import contrast_errors, from_result, has_times
from fitting.planning.planned import planned
from fitting.planning.values import refuse_values_beyond_bounds
from fitting.results.plan import FORMAT_VERSION, PLAN_COLUMNS, Plan
from fitting.results.result import Result
from fitting.results.store import plain
from fitting.running.progress import progress_bar
from fitting.running.runtime import versions
from fitting.simulation.simulator import Source, as_result

_DRAWS = 12  # of a pilot's uncertainty
_MOST_TRIALS = 100_000
_SOME_DONORS = 6  # from whose errors those of any number follow
_COUNTED_EVENTS = 5000  # that a table of counts is taken to rest on


@dataclass(frozen=True)
class Study:
    """A design with all that is assumed about it."""

    assumptions: Assumptions  # with the effect
    design: PlannedDesign
    pilot: Result | None
    of_the_pilot: tuple[Assumptions, PlannedDesign]  # before any change

    def assumed(self, draws: int, random: np.random.Generator) -> list[Assumptions]:
        """At the assumed values, and then at draws of what else the pilot leaves possible."""
        drawn = pilot_draws(*self.of_the_pilot, draws, random)
        return [self.assumptions, *(replace(self.assumptions, values=own.values, assay=own.assay) for own in drawn)]

    def ready(self, assumed: list[Assumptions]) -> list[Assumptions]:
        return at_one_harvest(assumed, self.design) if self.design.is_endpoint else assumed


def make_study(
    source: Source,
    times: Any,
    choices: Mapping[str, Any],
    effect: Mapping[str, float] | None,
    condition: str | None,
    picks_one_time: bool = False,
) -> Study:
    """`choices` are the fields of the design that the user gave."""
    pilot, stated, effects = as_result(source), stated_times(() if times is None else times), checked_effects(effect)
    if pilot is not None:
        assumptions, usual = from_result(pilot, stated, condition, one_culture=bool(effects))
        if usual.counts and choices.get("counts") is False:
            raise InputError("a result of counts by generation says nothing of the staining, and plans only counts.")
    elif condition is not None:
        raise InputError("condition: only a result has conditions to choose from.")
    else:
        assumptions, usual = from_model(load_model(source), stated, bool(choices.get("counts")))  # type: ignore[arg-type]
    design = replace(usual, times=in_unit(stated, assumptions.unit)) if stated and assumptions.has_kinetics else usual
    defaults: dict[str, Any] = {"control": True} if design.is_endpoint or picks_one_time else {}
    if choices.get("counts", usual.counts):
        defaults = {"control": False} | ({} if usual.counts else {"cell_counts": True, "events": _COUNTED_EVENTS})
    design = replace(design, **(defaults | dict(choices)))
    if not design.paired and design.donors == 1:
        raise InputError("unpaired: give at least two donors for each condition.")

    _refuse_close_times(design, assumptions)
    own = with_treated_arm(assumptions) if effects else assumptions
    if own.has_kinetics:
        refuse_values_beyond_bounds(own, planned(own, design).problem.layout)
    own = with_enough_generations(own, design)
    of_the_pilot = replace(assumptions, generations=own.generations), usual
    suppression = effects.pop(SUPPRESSION, None)
    if suppression is not None and not (design.is_endpoint or picks_one_time):
        raise InputError(
            f"effect: {SUPPRESSION} belongs to a single harvest. For a course, give a ratio such as responders=0.7."
        )
    if effects and not own.has_kinetics:
        raise InputError(f"effect: a result of `dlsp generations` has no kinetics. Give {SUPPRESSION}=30, say.")
    if effects:
        plan = planned(own, design)
        own = replace(own, factors=factors_for(effects, plan))
        refuse_values_beyond_bounds(own, plan.problem.layout)
        own = with_enough_generations(own, design)
    return Study(replace(own, suppression=suppression or 0.0), design, pilot, of_the_pilot)


def _refuse_close_times(design: PlannedDesign, assumptions: Assumptions) -> None:
    hours = (np.array([design.origin, *design.harvests]) - design.origin) * assumptions.unit.hours
    if np.diff(hours).min() <= (least := same_harvest_within(hours[-1])):
        raise InputError(
            f"times within {least:.2g} hours of each other, or of the origin, count as one harvest. Spread them, and "
            "check their unit."
        )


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
        },
        "population": plan.problem.structure.population.name if assumptions.has_kinetics else None,
        "time_unit": assumptions.unit.name,
        "interval_level": LEVEL,
        "design": asdict(design)
        | {"times": () if is_timeless else design.times}
        | {
            "conditions": list(filter(None, assumptions.arm_names)),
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
    for pairing in ("paired", "unpaired") if len(assumptions.arms) > 1 else ():
        other = replace(design, donors=max(design.donors, _SOME_DONORS), paired=pairing == "paired")
        own = outlook if other == design else outlook.carried_to(forecast(assumptions, planned(assumptions, other)))
        needed[pairing] = dict(zip((target.key for target in own.forecast.targets), own.donors_needed(other)))
    return needed
