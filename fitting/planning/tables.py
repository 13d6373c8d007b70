"""A plan's tables, from its forecasts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.design.slots import Slot
from fitting.planning.assumptions import Assumptions
from fitting.planning.check import Trial, outcome_of
from fitting.planning.design import PlannedDesign
from fitting.planning.effect import SUPPRESSION
from fitting.planning.outlook import Key, Outlook, PlannedQuantity
from fitting.planning.planned import Planned
from fitting.planning.traits import Assay
from fitting.planning.values import CONTROL, TREATED, stated_value

_GROUPS = ("derived", "statistic", "parameter", "contrast", "measurement")  # in the order of the table
_TRAITS = {"divided": "the log share of the founders that divided", "tilt": "the tilt towards later generations"}


def title(target: PlannedQuantity, assumptions: Assumptions) -> str:
    """As in a result. Beside an effect, a name on its own is the control's."""
    if target.name == SUPPRESSION and assumptions.has_effect:
        return target.name
    if target.reference is not None:
        when = "" if target.time is None else f", {assumptions.unit.name} {target.time:g}"
        return f"{target.name}[{target.arm} {'over' if target.is_ratio else 'minus'} {target.reference}{when}]"
    is_control = assumptions.has_effect and target.arm == assumptions.arm_names[0]
    return target.name if target.arm is None or is_control else f"{target.name}[{target.arm}]"


def _described(targets: Iterable[PlannedQuantity], assumptions: Assumptions) -> pd.DataFrame:
    fields = ("name", "group", "arm", "reference", "time", "is_ratio", "unit", "description")
    rows = [
        {"quantity": title(target, assumptions)} | {key: getattr(target, key) for key in fields} for target in targets
    ]
    return pd.DataFrame(rows, columns=["quantity", *fields])


def quantities_table(
    assumptions: Assumptions,
    outlook: Outlook,
    needed: Mapping[str, Mapping[Key, float]],
    cures: Mapping[PlannedQuantity, list[str]],
) -> pd.DataFrame:
    targets, by_draw = outlook.forecast.targets, outlook.errors_by_draw
    table = _described(targets, assumptions).assign(
        estimate=outlook.estimates,
        standard_error=outlook.errors,
        relative_width=outlook.relative_widths,
        power=outlook.powers,
        margin=outlook.margins,
        least_error=by_draw.min(axis=0),
        most_error=by_draw.max(axis=0),
    )
    for pairing, donors in needed.items():
        table[f"donors_{pairing}"] = [donors.get(target.key, np.nan) for target in targets]
    if assumptions.has_effect:
        table["power"] = _powers_to_see_a_change(assumptions, targets, outlook.powers)
    keys = {target.key for target in targets}
    absent = [target for target in cures if target.key not in keys]
    unseen = _described(absent, assumptions).assign(standard_error=np.inf, relative_width=np.inf, margin=np.inf)
    by_key = {target.key: changes for target, changes in cures.items()}
    table = pd.DataFrame([*table.to_dict("records"), *unseen.to_dict("records")])
    table["determined_by"] = [by_key.get(target.key, []) for target in (*targets, *absent)]
    return table.sort_values("group", key=lambda groups: groups.map(_GROUPS.index), kind="stable", ignore_index=True)


def _powers_to_see_a_change(
    assumptions: Assumptions, targets: Sequence[PlannedQuantity], powers: Floats
) -> list[float]:
    """A quantity's own row gets that of its contrast: in its own type of cell, or else in the first."""
    type_of = {arm.name: arm.fields.get("population") for arm in assumptions.arms}
    by_name: dict[str, dict[str | None, float]] = {}
    for target, power in zip(targets, powers):
        is_the_effect = str(target.arm).endswith(TREATED) and str(target.reference).endswith(CONTROL)
        if is_the_effect and target.time is None:
            by_name.setdefault(target.name, {}).setdefault(type_of.get(target.arm), power)

    def of_its_contrast(target: PlannedQuantity) -> float:
        by_type = by_name.get(target.name, {})
        return by_type.get(type_of.get(target.arm), next(iter(by_type.values()), np.nan))

    return [power if target.group == "contrast" else of_its_contrast(target) for target, power in zip(targets, powers)]


def wells_of(design: PlannedDesign, assumptions: Assumptions) -> int:
    """Gated populations share their wells."""
    cultures = len(assumptions.cultures)
    pools = cultures if assumptions.stained_apart or not design.paired else 1
    undivided = len(design.harvests) if design.control else 0
    if design.origin in design.times:
        undivided += 1
    return design.copies * (cultures * len(design.harvests) + pools * undivided)


def alternatives_table(assumptions: Assumptions, outlooks: Mapping[str, tuple[PlannedDesign, Outlook]]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "change": change,
                "wells": wells_of(design, assumptions),
                "quantity": [title(target, assumptions) for target in outlook.forecast.targets],
                "standard_error": outlook.errors,
                "relative_width": outlook.relative_widths,
                "power": outlook.powers,
            }
        )
        for change, (design, outlook) in outlooks.items()
    ]
    return pd.concat(frames, ignore_index=True)


def check_table(assumptions: Assumptions, outlook: Outlook, trials: Sequence[dict[Key, Trial]]) -> pd.DataFrame:
    rows = [
        {"quantity": title(target, assumptions), "standard_error": error, "power": power} | outcome_of(trials, target)
        for target, error, power in zip(outlook.forecast.targets, outlook.errors, outlook.powers)
    ]
    order = ["quantity", "standard_error", "spread", "bias", "coverage", "power", "significant", "determined"]
    return pd.DataFrame(rows)[order]


def assumed_entries(assumptions: Assumptions, plan: Planned, source: str) -> list[dict[str, Any]]:
    """The values and the scatter that the forecast rests on, and where each comes from."""
    entries = []
    for slot, value in zip(plan.problem.layout.slots, plan.values):
        if slot.is_listed and (assumptions.has_kinetics or not _is_kinetic(slot)):
            entries.append(_slot_entry(assumptions, slot, value, source))
    if not assumptions.has_kinetics and assumptions.assay is not None:
        entries += _trait_entries(assumptions.assay, source)
    return entries


def _is_kinetic(slot: Slot) -> bool:
    """A parameter of the population model, or its scatter."""
    is_scatter = slot.stage == "scatter" and bool(slot.level) and "staining" not in slot.name
    return slot.stage == "population" or is_scatter


def _slot_entry(assumptions: Assumptions, slot: Slot, value: float, source: str) -> dict[str, Any]:
    if slot.parameter.fixed:
        source = "fixed"
    elif stated_value(assumptions, slot) is None:
        source = "typical"
    return {
        "name": slot.name,
        "value": value / assumptions.unit.in_hours(slot.parameter.unit),
        "source": source,
        "unit": assumptions.unit.label(slot.parameter.unit),
        "description": slot.parameter.description,
        "stage": slot.stage,
    }


def _trait_entries(assay: Assay, source: str) -> list[dict[str, Any]]:
    entries = []
    for level, covariance in assay.scatter.items():
        for (trait, subject), size in zip(_TRAITS.items(), np.sqrt(np.diag(covariance))):
            entries.append(
                {
                    "name": f"{trait}_{level}_scatter",
                    "value": size,
                    "source": source if level in assay.freedom else "typical",
                    "unit": "",
                    "description": f"SD of {subject} between {level}s",
                    "stage": "scatter",
                }
            )
    return entries
