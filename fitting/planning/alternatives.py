"""Changes to a design that a laboratory could make."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.base.errors import InputError
from fitting.base.units import TimeUnit
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.forecast import forecast, with_enough_generations
from fitting.planning.outlook import Forecast
from fitting.planning.planned import planned

CELL_COUNTS = "Cell counts"
_ROUND_HOURS = (24, 12, 6, 3, 1, 0.25)  # steps in which a laboratory would set a time
_FINEST_HOURS = 0.1  # the step where the harvests lie too close for any of those
_EARLY = 2 / 3  # of the way to the first harvest: much sooner, few cells have divided
_FIRST_DONORS = 3  # the fewest whose spread gives a useful interval


class Alternative(NamedTuple):
    design: PlannedDesign
    forecast: Forecast


def alternative_forecasts(assumptions: Assumptions, design: PlannedDesign) -> dict[str, Alternative]:
    """By each change's title. One that is impossible is left out."""
    forecasts = {}
    for title, changes in _changes(assumptions, design).items():
        try:
            changed = replace(design, **changes)
            assumed = assumptions
            if changed.harvests != design.harvests:
                assumed = with_enough_generations(assumptions, changed)
            forecasts[title] = Alternative(changed, forecast(assumed, planned(assumed, changed)))
        except InputError:
            continue
    return forecasts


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
    if assumptions.has_kinetics:
        for time in _further_times(design, assumptions.unit):
            when = "the origin" if time == design.origin else f"{assumptions.unit.name} {time:g}"
            changes[f"A harvest at {when}"] = {"times": design.with_time(time).times}
    return changes


def _further_times(design: PlannedDesign, unit: TimeUnit) -> list[float]:
    """The origin, a time before the first harvest, one in the widest gap, and one after the last."""
    times = np.array([design.origin, *design.harvests])
    gaps = np.diff(times)
    hours = next((hours for hours in _ROUND_HOURS if hours <= gaps.min() * unit.hours / 2), _FINEST_HOURS)
    step = hours / unit.hours

    def rounded(time: float) -> float:
        return float(f"{round(time / step) * step:.4g}")

    early = rounded(times[0] + _EARLY * gaps[0])
    if design.is_endpoint:
        further = [early]
    else:
        midpoints = times[1:-1] + gaps[1:] / 2
        late = times[-1] + np.median(gaps[1:])
        further = [design.origin, early, rounded(midpoints[gaps[1:].argmax()]), rounded(late)]
    return [time for time in further if time not in design.times]
