"""A source, a design and an effect, checked and put together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.base.errors import InputError
from fitting.design.setup import same_harvest_within
from fitting.models.model_file import load_model
from fitting.models.presets import PRESETS
from fitting.planning.assumptions import Assumptions, from_model
from fitting.planning.design import PlannedDesign, in_unit, stated_times
from fitting.planning.draws import pilot_draws
from fitting.planning.effect import SUPPRESSION, checked_effects, factors_for, with_treated_arm
from fitting.planning.forecast import at_one_harvest, refuse_undivided, with_enough_generations
from fitting.planning.pilot import from_result
from fitting.planning.planned import planned
from fitting.planning.values import refuse_values_beyond_bounds
from fitting.results.result import Result
from fitting.simulation.simulator import Source, as_result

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
        return [self.assumptions, *(replace(self.assumptions, values=draw.values, assay=draw.assay) for draw in drawn)]

    def ready(self, assumed: list[Assumptions]) -> list[Assumptions]:
        """For a forecast, which at a single harvest needs each arm's generation shares."""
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
    pilot = _pilot(source)
    stated = stated_times(() if times is None else times)
    effects = checked_effects(effect)
    if pilot is not None:
        untreated, usual = from_result(pilot, stated, condition, one_culture=bool(effects))
    elif condition is not None:
        raise InputError("condition: only a result has conditions to choose from.")
    else:
        model = load_model(source)  # type: ignore[arg-type]
        untreated, usual = from_model(model, stated, counts=bool(choices.get("counts")))
    if untreated.model.population.has_one_label:
        raise InputError("a chase of a tissue cannot be planned: a plan measures each donor at every time.")
    assumptions = with_treated_arm(untreated) if effects else untreated
    at_the_times = replace(usual, times=in_unit(stated, untreated.unit)) if stated and untreated.has_kinetics else usual
    design = _design(at_the_times, choices, assumptions, picks_one_time)
    if SUPPRESSION in effects and not (design.is_endpoint or picks_one_time):
        raise InputError(
            f"effect: {SUPPRESSION} belongs to a single harvest. For a course, give a ratio such as responders=0.7."
        )
    assumptions = replace(assumptions, suppression=effects.pop(SUPPRESSION, 0.0))
    if assumptions.has_kinetics:
        assumptions = _with_kinetic_effects(assumptions, design, effects)
    elif effects:
        raise InputError(f"effect: a result of `dlsp generations` has no kinetics. Give {SUPPRESSION}=30, say.")
    return Study(assumptions, design, pilot, (replace(untreated, generations=assumptions.generations), usual))


def _pilot(source: Source) -> Result | None:
    if isinstance(source, str | Path) and source not in PRESETS:
        path = Path(source)
        source = path.parent if path.name == "result.json" else path
        if source.is_dir() and not (source / "result.json").is_file():
            raise InputError(f"{source}: this folder holds no result. Give one of `dlsp fit`, or a model file.")
    return as_result(source)


def _design(
    usual: PlannedDesign, choices: Mapping[str, Any], assumptions: Assumptions, picks_one_time: bool
) -> PlannedDesign:
    if usual.counts and choices.get("counts") is False:
        raise InputError("a result of counts by generation says nothing of the staining, and plans only counts.")
    defaults: dict[str, Any] = {}
    if choices.get("counts", usual.counts):
        defaults["control"] = False
        if not usual.counts:
            defaults |= {"cell_counts": True, "events": _COUNTED_EVENTS}
    elif usual.is_endpoint or picks_one_time:
        defaults["control"] = True
    design = replace(usual, **(defaults | dict(choices)))
    if design.donors == 1 and choices.get("paired") is False:
        raise InputError("unpaired: give at least two donors for each condition.")
    if assumptions.model.transitions and (design.is_endpoint or picks_one_time):
        raise InputError("transitions: a plan for them needs two or more times after the origin.")
    hours = (np.array([design.origin, *design.harvests]) - design.origin) * assumptions.unit.hours
    least = same_harvest_within(hours[-1])
    if np.diff(hours).min() <= least:
        raise InputError(
            f"times within {least:.2g} hours of each other, or of the origin, count as one harvest. Spread them, and "
            "check their unit."
        )
    return replace(design, paired=design.paired or design.donors == 1 or len(assumptions.cultures) == 1)


def _with_kinetic_effects(assumptions: Assumptions, design: PlannedDesign, effects: dict[str, float]) -> Assumptions:
    layout = planned(assumptions, design).problem.layout
    refuse_values_beyond_bounds(assumptions, layout)
    assumptions = with_enough_generations(assumptions, design)
    plan = planned(assumptions, design)
    refuse_undivided(plan)
    if not effects:
        return assumptions
    assumptions = replace(assumptions, factors=factors_for(effects, plan))
    refuse_values_beyond_bounds(assumptions, layout)
    return with_enough_generations(assumptions, design)
