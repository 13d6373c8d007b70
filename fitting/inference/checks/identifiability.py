"""Which parameters the data leave open, and what measurement that the experiment lacks would settle them."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Mask
from fitting.base.errors import Notice, listing
from fitting.design.slots import Slot
from fitting.inference.uncertainty.covariance import Covariance, unit_vectors
from fitting.inference.uncertainty.intervals import left_open
from fitting.models.parameter import ShapeDetail
from fitting.objective.problem import Problem

_COUPLED = 0.9  # the correlation above which two open parameters are open together
_SUPPOSED_COUNT_ERROR = 0.1  # of the cell counts that the experiment lacks
_NOT_SEPARABLE = Notice(
    "not_identifiable",
    "Label loss and division are not separable here: the generations form no separate peaks, so a cell that "
    "divided looks like one that lost label. The rates and generation shares rest on the model's assumptions "
    "alone. An undivided control at a later time, cell counts, or a known label_loss_rate would settle it.",
)


def identifiability_notices(covariance: Covariance) -> list[Notice]:
    point, problem = covariance.estimate, covariance.estimate.problem
    if not problem.setup.kinetic:  # free shares are judged by their own intervals, which allow for all the rest
        return []
    slots = problem.layout.slots
    notices = [_NOT_SEPARABLE] if problem.loss_mimics_division else []
    is_open = left_open(slots, point.values, covariance.errors) & ~problem.confounded
    if not is_open.any():
        return notices
    counts_settle = _settled_by_counts(covariance)
    by_cure: dict[str, list[str]] = {}
    details = []
    for group in _coupled_groups(covariance, is_open):
        coupled = [slots[slot] for slot in group]
        if any(_deserves_a_warning(problem, slot) for slot in coupled):
            cure = "Cell counts at each time" if counts_settle[group].any() else _cure(problem, coupled)
            by_cure.setdefault(cure, []).append(_subject(coupled))
        else:
            details += coupled
    for cure, subjects in by_cure.items():
        message = f"The data do not determine {listing(subjects, most=4, separator='; ')}. {cure} would settle it."
        notices.append(Notice("not_identifiable", message))
    if details:
        notices.append(_details_notice(problem, details))
    return notices


def _subject(coupled: list[Slot]) -> str:
    *others, last = [slot.title for slot in coupled]
    return f"the balance between {listing(others)} and {last}" if others else last


def _details_notice(problem: Problem, details: list[Slot]) -> Notice:
    listed = listing([slot.name for slot in details])
    message = f"The data do not determine some details, which the other intervals allow for: {listed}."
    has_unstained = any(sample.role == "unstained" for sample in problem.setup.experiment.samples)
    if any(slot.stage == "background" for slot in details) and not has_unstained:
        message += " An unstained control would settle the background."
    return Notice("open_nuisance", message)


def _settled_by_counts(covariance: Covariance) -> Mask:
    """The open slots that would close if the wells without a cell count had one."""
    point, problem = covariance.estimate, covariance.estimate.problem
    observed, slots = problem.observed, problem.layout.slots
    uncounted = observed.divides * (1 - observed.totals.counted)
    count_weight = observed.weight * (
        observed.totals.counted / point.count_variances + uncounted / _SUPPOSED_COUNT_ERROR**2
    )
    fisher = problem.arrow.matrix(point.slopes, point.row_fishers(observed.weight / point.inflation, count_weight))
    factors = covariance.factor, fisher.factor(point.precision + point.bound_curvature, problem.fitted)
    now, then = (left_open(slots, point.values, np.sqrt(factor.variances)) for factor in factors)
    return now & ~then


def _deserves_a_warning(problem: Problem, slot: Slot) -> bool:
    """Where cells can die in several ways, the answer is their survival, and how those share it is a detail."""
    names = {
        listed.parameter.name for listed in problem.layout.slots if listed.is_listed and listed.stage == "population"
    }
    if "death" in slot.parameter.name and names & {"death_clock_mean", "resting_death_rate"}:
        return False
    is_kinetic = slot.stage in ("population", "dose") and not isinstance(slot.parameter, ShapeDetail)
    return is_kinetic or slot.parameter.name in ("label_loss_rate", "dilution")


def _coupled_groups(covariance: Covariance, is_open: Mask) -> list[list[int]]:
    errors = covariance.errors[is_open]
    are_coupled = np.abs(covariance.times(unit_vectors(is_open))[is_open]) > _COUPLED * np.outer(errors, errors)
    count, labels = connected_components(are_coupled, directed=False)
    return [np.flatnonzero(is_open)[labels == label].tolist() for label in range(count)]


def _cure(problem: Problem, slots: list[Slot]) -> str:
    setup, samples = problem.setup, problem.setup.experiment.samples
    stages, names = {slot.stage for slot in slots}, " ".join(slot.parameter.name for slot in slots)
    if "dose" in stages:
        return "More doses, from no effect to the full one,"
    if "label" in stages:
        harvests = {setup.harvest(sample) for sample in samples if sample.role == "sample"}
        controlled = {setup.harvest(sample) for sample in samples if sample.role == "undivided"}
        if controlled and harvests - {0} <= controlled:
            return "A simpler [label] section in the model file"
        return "An undivided control at each time"
    if "population" not in stages:
        return "More events"
    is_counted = problem.observed.totals.counted[problem.observed.divides]
    if any(word in names for word in ("death", "lifespan")) and not is_counted.all():
        return "Cell counts at more times" if is_counted.any() else "Cell counts at each time"
    if any(word in names for word in ("first_division", "lag", "onset")):
        return "More samples around the time of the first division"
    return "More time points, later ones among them, or a simpler model"
