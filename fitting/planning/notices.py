"""What a planned design cannot determine, which measurement would, and what else a reader should know."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fitting.base.errors import Notice, listing
from fitting.inference.tables.quantities import DERIVED
from fitting.models.parameter import ShapeDetail
from fitting.objective.information import information
from fitting.planning.alternatives import CELL_COUNTS
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.expected import events_of_rows
from fitting.planning.outlook import Forecast, PlannedQuantity
from fitting.planning.planned import Planned
from fitting.results.plan import share_in_background

_NO_CURE = "No single change to it would. A simpler model might, or a parameter fixed at a known value."
_MUCH = 0.2  # of the cells; with more of them in the background, a harvest says little of the late generations


def open_targets(as_planned: Forecast, alternatives: Mapping[str, Forecast]) -> dict[PlannedQuantity, list[str]]:
    """What the design leaves open, each with the changes that would determine it.

    This includes what only an alternative's model has: death without cell counts, or any rate at a single harvest.
    """
    cures: dict[tuple[object, ...], list[str]] = {}
    targets = {target.key: target for target, is_open in zip(as_planned.targets, as_planned.is_open) if is_open}
    present = {target.name for target in as_planned.targets}
    for title, alternative in alternatives.items():
        for target, is_open in zip(alternative.targets, alternative.is_open):
            if target.name not in present and target.group in ("parameter", "derived"):
                targets.setdefault(target.key, target)
            if not is_open:
                cures.setdefault(target.key, []).append(title)
    return {target: cures.get(key, []) for key, target in targets.items()}


def open_notices(opened: Mapping[PlannedQuantity, list[str]], plan: Planned) -> list[Notice]:
    if plan.design.is_endpoint:
        message = (
            "One harvest gives generation shares and their statistics, and no times or rates. Those take two or more."
        )
        return [Notice("one_harvest", message)]
    if plan.problem.loss_mimics_division:
        message = (
            "The peaks will merge, so a cell that divided looks like one that lost label, and no rate is determined. "
            "An undivided control, cell counts or a known label_loss_rate would settle it."
        )
        return [Notice("not_identifiable", message)]
    details = {slot.parameter.name for slot in plan.problem.layout.slots if isinstance(slot.parameter, ShapeDetail)}
    modelled = {*plan.problem.layout.local, *DERIVED} - {"founders", "survival", "median_lifespan"}
    by_cure: dict[tuple[str, ...], dict[str, list[PlannedQuantity]]] = {}
    lacks_death = False
    for target, cures in opened.items():
        if not plan.design.cell_counts and target.name not in modelled and cures == [CELL_COUNTS]:
            lacks_death = True
        elif target.group in ("parameter", "derived") and target.name not in details:
            by_cure.setdefault(tuple(cures), {}).setdefault(target.name, []).append(target)
    notices = []
    if lacks_death:
        notices.append(Notice("no_death", "Without cell counts, death and survival are not measured."))
    for changes, by_name in by_cure.items():
        subjects = [_subject(targets, len(plan.problem.layout.arms.each)) for targets in by_name.values()]
        advice = f"It would with {' or '.join(map(_in_a_sentence, changes))}." if changes else _NO_CURE
        message = f"This design does not determine: {listing(subjects, most=4, separator='; ')}. {advice}"
        notices.append(Notice("not_identifiable", message))
    return notices


def _subject(targets: list[PlannedQuantity], arms: int) -> str:
    """One quantity, in the arms that leave it open."""
    meaning, name = targets[0].description.partition(";")[0], targets[0].name
    owners = [target.arm for target in targets if target.arm]
    where = f" in {listing(owners, most=3)}" if 0 < len(owners) < arms else ""
    return (f"{_in_a_sentence(meaning)} ({name})" if meaning else name) + where


def _in_a_sentence(title: str) -> str:
    """With a small first letter, unless it begins with an abbreviation."""
    return title if title[1:2].isupper() else title[:1].lower() + title[1:]


def design_notices(assumptions: Assumptions, plan: Planned, background: pd.DataFrame | None) -> list[Notice]:
    design, notices = plan.design, []
    if not (design.counts or design.control or design.origin in design.times):
        message = (
            "No well is known to be undivided, so the fit may take generation 1 for generation 0, which this forecast "
            "leaves out. Add a harvest at the origin, or an undivided control."
        )
        notices.append(Notice("no_undivided_control", message))
    if background is not None:
        sunk = share_in_background(background)
        if late := [time for time in design.harvests if np.interp(time, sunk.index, sunk) > _MUCH]:
            message = (
                f"At {listing([f'{time:g}' for time in late])} {assumptions.unit.name}s, over {_MUCH:.0%} of the cells "
                "lie in the background, where their generations are the model's extrapolation. Stain more brightly, or "
                "harvest earlier."
            )
            notices.append(Notice("in_background", message))
    is_limited = assumptions.founders_are_cells and design.cell_counts
    if is_limited and not design.is_endpoint and not plan.problem.setup.has_types:
        events = events_of_rows(plan, information(plan.problem, plan.values), founders_are_cells=True)
        if events.min() < design.events / 2:
            message = f"Some wells will hold only about {events.min():,.0f} cells, and give no more events than that."
            notices.append(Notice("few_cells", message))
    return notices + _replication_notices(design, len(assumptions.cultures))


def _replication_notices(design: PlannedDesign, cultures: int) -> list[Notice]:
    if design.is_endpoint and design.copies == 1 and cultures > 1:
        message = "One well of each condition shows no scatter, so no test is sound. Plan replicates, or donors."
        return [Notice("no_replicates", message)]
    if design.donors == 1:
        message = "With one donor, the errors and the power hold for that donor alone. Others will differ."
        return [Notice("one_donor", message)]
    return []
