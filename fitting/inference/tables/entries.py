"""The named numbers of result.json, in the user's units."""

from typing import Any

import numpy as np

from fitting.base.units import TimeUnit
from fitting.design.comparisons import Comparison
from fitting.design.slots import Slot
from fitting.inference.uncertainty.ensemble import Band, Tested
from fitting.inference.uncertainty.student import holm

Entry = dict[str, Any]


def in_user_units(band: Band, unit: str, time_unit: TimeUnit) -> Entry:
    return {field: float(value) / time_unit.in_hours(unit) for field, value in band._asdict().items()}


def entry(band: Band, unit: str, time_unit: TimeUnit, description: str, **more: Any) -> Entry:
    return in_user_units(band, unit, time_unit) | {"unit": time_unit.label(unit), "description": description} | more


def parameter_entry(
    slot: Slot, band: Band, standard_error: float, time_unit: TimeUnit, status: str, **more: Any
) -> Entry:
    declared = slot.parameter
    if status == "fixed":
        band, standard_error = Band(declared.typical, declared.typical, declared.typical), 0.0
    error = standard_error / time_unit.in_hours(declared.unit)
    if slot.level:
        more["level"] = slot.level
    return entry(
        band,
        declared.unit,
        time_unit,
        declared.description,
        standard_error=error,
        status=status,
        stage=slot.stage,
        **more,
    )


def contrast_entry(
    name: str, comparison: Comparison, tested: Tested, is_ratio: bool, unit: str, time_unit: TimeUnit
) -> Entry:
    unit = "" if is_ratio else unit
    return {
        "name": name,
        "condition": comparison.condition,
        "reference": comparison.reference,
        "kind": "ratio" if is_ratio else "difference",
        **in_user_units(tested.band, unit, time_unit),
        "unit": time_unit.label(unit),
        "effect": comparison.effect,
        "p_value": float(tested.p_value),
    }


def with_adjusted_p(contrasts: list[Entry]) -> list[Entry]:
    """The family is all contrasts of a result, since a reader may pick any of them."""
    adjusted = holm(np.array([contrast["p_value"] for contrast in contrasts]))
    return [contrast | {"p_adjusted": float(p_value)} for contrast, p_value in zip(contrasts, adjusted)]
