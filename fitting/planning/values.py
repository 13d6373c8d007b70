"""The assumed value of every slot."""

import math

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.design.layout import Layout
from fitting.design.slots import Slot
from fitting.models.declarations import DEATH_RATE
from fitting.models.scatter import RESPONSE_OVER_DONOR
from fitting.models.transitions import types_of
from fitting.models.typed import RelativeDeath
from fitting.observations.generation_counts import USUAL_CORRELATION
from fitting.planning.assumptions import Assumptions

CONTROL, TREATED = "control", "treated"
_AT_THE_BOUND = 2e-6  # a value of zero is this near to the lower bound that stands for it


def is_treated(slot: Slot) -> bool:
    return (slot.owner or "").rpartition(", ")[2] == TREATED


def stated_value(assumptions: Assumptions, slot: Slot) -> float | None:
    """In hours, or None if the source gives none."""
    name, cell_type = slot.parameter.name, (slot.owner or "").rpartition(", ")[0]
    keys = [slot.name, f"{name}[{cell_type}]", name] if assumptions.has_effect else [slot.name, name]
    value = next((assumptions.values[key] for key in keys if key in assumptions.values), None)
    return None if value is None else value * assumptions.unit.in_hours(slot.parameter.unit)


def slot_values(assumptions: Assumptions, layout: Layout) -> Floats:
    return np.where(layout.slots.free, _unbounded(assumptions, layout).clip(*layout.slots.bounds), layout.slots.typical)


def refuse_values_beyond_bounds(assumptions: Assumptions, layout: Layout) -> None:
    """A fit could not reach them. A scatter or a part of the label that lies beyond its bounds just means none."""
    slots, values = layout.slots, _unbounded(assumptions, layout)
    is_beyond = ~np.isclose(values, values.clip(*slots.bounds), rtol=1e-6, atol=_AT_THE_BOUND)
    for index in np.flatnonzero(is_beyond & slots.free & slots.where("population")):
        declared = slots[index].parameter
        factor = assumptions.unit.in_hours(declared.unit)
        lower, value, upper = np.array([declared.lower, values[index], declared.upper]) / factor
        cure = "Widen its bounds under [parameters]." if declared.allows(values[index]) else ""
        raise InputError(
            f"{slots[index].name} would be {value:.3g}, and a fit seeks it between {lower:.3g} and {upper:.3g}. {cure}"
        )


def _unbounded(assumptions: Assumptions, layout: Layout) -> Floats:
    slots, values = layout.slots, layout.slots.typical.copy()
    if "label_median_1" not in layout.local:
        values[slots.first("overdispersion")] = USUAL_CORRELATION
    for index in np.flatnonzero(slots.free & ~slots.where("effect")):
        slot = slots[index]
        stated = stated_value(assumptions, slot)
        if _has_become_relative(assumptions, slot):
            stated = _whole_death(assumptions, slot) - _whole_death(assumptions, _of_the_first_type(assumptions, slot))
        factor = assumptions.factors.get(slot.parameter.name, 1.0) if is_treated(slot) else 1.0
        typical = assumptions.typical.get(slot.parameter.name, values[index])
        values[index] = factor * (typical if stated is None else stated)
    for scatter, size in _donor_scatters(assumptions, layout).items():
        values[scatter] = size
    return values


def _donor_scatters(assumptions: Assumptions, layout: Layout) -> dict[int, float]:
    """By slot: how the kinetics scatter between donors, and between their responses."""
    slots, sizes = layout.slots, {}
    index_of = {slot.name: index for index, slot in enumerate(slots) if slot.stage == "scatter"}
    for name in {slot.parameter.name for slot in slots if slot.stage == "population"}:
        donor, response = index_of.get(f"{name}_donor_scatter"), index_of.get(f"{name}_response_scatter")
        if donor is None or not slots.free[donor]:
            continue
        of_donors, of_responses = _between_donors(assumptions, slots[donor], name)
        if response is None:  # with one condition to a donor, its response is part of what sets it apart
            sizes[donor] = math.hypot(of_donors, of_responses)
        else:
            sizes[donor], sizes[response] = of_donors, of_responses
    return sizes


def _has_become_relative(assumptions: Assumptions, slot: Slot) -> bool:
    """Without cell counts, a type's death rate is what it has beyond the first type's."""
    return isinstance(slot.parameter, RelativeDeath) and assumptions.pilot_had_cell_counts is not False


def _whole_death(assumptions: Assumptions, slot: Slot) -> float:
    stated = stated_value(assumptions, slot)
    return DEATH_RATE.typical if stated is None else stated


def _of_the_first_type(assumptions: Assumptions, slot: Slot) -> Slot:
    """An owner's name begins with its type, which may itself hold commas or begin with another type's name."""
    types, owner = types_of(assumptions.model.transitions), slot.owner or ""
    own_type = max(filter(owner.startswith, types), key=len, default="")
    return slot._replace(owner=types[0] + owner.removeprefix(own_type))


def _between_donors(assumptions: Assumptions, donor: Slot, name: str) -> tuple[float, float]:
    """The scatter of donors and of their responses. Where only the first is known, it holds both."""
    stated, response = stated_value(assumptions, donor), assumptions.values.get(f"{name}_response_scatter")
    size = donor.parameter.typical if stated is None else stated
    if response is not None:
        return size, response * assumptions.unit.in_hours(donor.parameter.unit)
    if stated is not None:
        size /= math.hypot(1, RESPONSE_OVER_DONOR)
    return size, RESPONSE_OVER_DONOR * size
