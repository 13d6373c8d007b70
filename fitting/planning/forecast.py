"""The forecast of any design, and the assumptions made ready for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError, Notice
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.inference.maximum.refinement import MISLEADING_LOSS, MOST_GENERATIONS
from fitting.inference.tables.evaluation import course_hours, evaluate_courses
from fitting.objective.wells import lost_shares
from fitting.planning.assumptions import Assumptions
from fitting.planning.course import Targets, course_forecast
from fitting.planning.design import PlannedDesign
from fitting.planning.endpoint import endpoint_forecast, kinetic_assay, kinetic_shares
from fitting.planning.expected import expected_point
from fitting.planning.outlook import Forecast
from fitting.planning.planned import Planned, planned
from fitting.planning.traits import HARDLY_ANY, Assay, divided_share, suppressed
from fitting.planning.values import TREATED, slot_values


def forecast(assumptions: Assumptions, plan: Planned) -> Forecast:
    """`plan` may have been laid out at other values of the same model."""
    plan = at_values(assumptions, plan)
    if plan.design.is_endpoint:
        return endpoint_forecast(assumptions, plan)
    return course_forecast(Targets(expected_point(plan, assumptions.founders_are_cells)))


def at_values(assumptions: Assumptions, plan: Planned) -> Planned:
    return replace(plan, values=slot_values(assumptions, plan.problem.layout))


def with_enough_generations(assumptions: Assumptions, design: PlannedDesign) -> Assumptions:
    """Raises the number of generations, in the steps that a fit takes, until hardly a cell lies beyond them."""
    while assumptions.has_kinetics:
        plan = planned(assumptions, design)
        problem, generations = plan.problem, plan.problem.structure.generations
        local, hours = problem.layout.arm_design.values(plan.values), course_hours(float(problem.observed.horizon))
        with np.errstate(all="ignore"):
            lost = float(lost_shares(evaluate_courses(problem, local[None], hours).cells, generations).max())
        if lost <= TRUNCATION_TOLERANCE:
            break
        if problem.setup.grows and generations < MOST_GENERATIONS:
            assumptions = replace(assumptions, generations=min(generations * 3 // 2, MOST_GENERATIONS))
            continue
        message = f"By the last time, {lost:.1%} of the cells lie beyond the model's {generations} generations."
        if not lost < MISLEADING_LOSS:
            raise InputError(
                f"by {design.times[-1]:g} {assumptions.unit.name}s, the cells have died out or gone beyond the model's "
                f"{generations} generations. Check the times and their unit, or raise `generations`."
            )
        return replace(assumptions, notices=(*assumptions.notices, Notice("truncation", message)))
    return assumptions


def refuse_undivided(plan: Planned) -> None:
    if max(map(divided_share, kinetic_shares(plan).values())) < HARDLY_ANY:
        raise InputError(
            f"by {plan.design.times[-1]:g} {plan.problem.setup.unit.name}s, hardly any of these cells has divided. "
            "Check the times and their unit."
        )


def at_one_harvest(assumed: Sequence[Assumptions], design: PlannedDesign) -> list[Assumptions]:
    """Each with every arm's generation shares. Where kinetics give those, the first one's give their scatter."""
    first = assumed[0]
    if first.assay is None:
        plan = planned(first, replace(design, donors=2, paired=True))
        assay = kinetic_assay(plan)
        assays = [replace(assay, shares=kinetic_shares(at_values(draw, plan))) for draw in assumed]
    else:
        shares = dict.fromkeys(first.arm_names, first.assay.shares[None])
        assays = [replace(draw.assay, shares=shares) for draw in assumed if draw.assay]
    if first.suppression:
        assays = [_with_suppression(assay, first.suppression) for assay in assays]
    return [replace(draw, assay=assay) for draw, assay in zip(assumed, assays)]


def _with_suppression(assay: Assay, percent: float) -> Assay:
    return replace(assay, shares={**assay.shares, TREATED: suppressed(assay.shares[TREATED], percent)})
