"""Changes to a design that a laboratory could make."""

from dataclasses import replace
from typing import Any

import numpy as np

from fitting.base.errors import InputError
from fitting.base.units import TimeUnit
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.forecast import forecast, with_enough_generations
from fitting.planning.outlook import Forecast
from fitting.planning.planned import planned

CELL_COUNTS = "Cell counts"
_ROUND_HOURS = (24, 12, 6, 3, 1, 0.25)
_FIRST_DONORS = 3  # the fewest whose spread gives a useful interval


def alternative_forecasts(assumptions: Assumptions, design: PlannedDesign) -> dict[str, tuple[PlannedDesign, Forecast]]:
    """By each change's title. One that is impossible is left out."""
    found = {}
    for title, changes in _changes(assumptions, design).items():
        try:
            other, own = replace(design, **changes), assumptions
            if other.harvests != design.harvests:
                own = with_enough_generations(assumptions, other)
            found[title] = other, forecast(own, planned(own, other))
        except InputError:
            continue
    return found


def _changes(assumptions: Assumptions, design: PlannedDesign) -> dict[str, dict[str, Any]]:
    donors = 2 * design.donors if design.donors > 1 else _FIRST_DONORS
    changes: dict[str, dict[str, Any]] = {
        f"{donors:,} donors": {"donors": donors},
        f"{2 * design.replicates:,} wells at each time": {"replicates": 2 * design.replicates},
        f"{2 * design.events:,} events a well": {"events": 2 * design.events},
    }
    if not (design.is_endpoint or design.cell_counts):
        changes[CELL_COUNTS] = {"cell_counts": True}
    if not (design.is_endpoint or design.counts or design.control):
        changes["An undivided control"] = {"control": True}
    for time in _further_times(design, assumptions.unit) if assumptions.has_kinetics else ():
        when = "the origin" if time == design.origin else f"{assumptions.unit.name} {time:g}"
        changes[f"A harvest at {when}"] = {"times": design.with_time(time).times}
    return changes


def _further_times(design: PlannedDesign, unit: TimeUnit) -> list[float]:
    """The origin, a time before the first harvest, one in the widest gap, and one after the last."""
    times = np.array([design.origin, *design.harvests])
    gaps = np.diff(times)
    further = [times[0] + 2 / 3 * gaps[0]]
    if not design.is_endpoint:
        further += [(times[1:-1] + gaps[1:] / 2)[gaps[1:].argmax()], times[-1] + np.median(gaps[1:])]
    step = next((hours for hours in _ROUND_HOURS if hours <= gaps.min() * unit.hours / 2), 0.1) / unit.hours
    rounded = [float(f"{round(time / step) * step:.4g}") for time in further]
    return [time for time in [design.origin] * (not design.is_endpoint) + rounded if time not in design.times]
