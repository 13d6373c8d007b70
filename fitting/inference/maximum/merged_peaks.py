"""Where peaks merge they say little on their own, and the label is searched together with some wells' kinetics."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.first_values import first_values
from fitting.design.setup import FEW_WELLS
from fitting.design.slots import MOST_AUTOMATIC_COMPONENTS, Slots
from fitting.inference.maximum.arms import group_rows
from fitting.inference.maximum.evidence import criteria_of
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search, confirmed, race
from fitting.inference.maximum.starts import with_component, with_drawn_kinetics, within_bounds
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.objective.problem import Problem, coarse_problem
from fitting.peaks.fading import faded

_MOST_REPLICATES = 2  # wells of one culture and harvest that the search sees
_COMPONENT_STARTS = 4  # of a further label component: one of each usual shape
_LEAST_PEAK = 0.2  # of the tallest, for a peak to count as the leading one
_LOSS_SPREAD, _BACKGROUND_SPREAD = 0.7, 0.4  # between starts, as the SD of their logs
_UNSEEN_DIVISIONS = 0.7  # the mean number by which a start puts generation 0 above the leading peak
_STARTS_AT_LEADING_PEAK = 3  # the first ones, which suppose no such division


def search_label(whole: Problem, starts: int, random: np.random.Generator) -> tuple[Problem, Floats, Search]:
    """The problem with its label components, values for all its wells, and the search on a few of them."""
    values = first_values(whole.setup, whole.layout)
    few = coarse_problem(whole).part(_few_wells(whole)).with_parts(())
    search = _search_histograms(few.holding(~few.fitted), values, starts, random)
    whole, values = _with_its_label(whole, values, search)
    return whole, values, search


def _few_wells(whole: Problem) -> list[int]:
    """The fullest group of arms, and others while they are few; without further replicates, and with the controls."""
    rows = whole.layout.rows
    lead, *others = group_rows(whole)
    for group in others:
        if whole.observed.divides[lead + group].sum() <= FEW_WELLS:
            lead += group
    donors = {None, *(rows[row].culture.donor for row in lead)}
    controls = [index for index, row in enumerate(rows) if row.sample.role != "sample" and row.culture.donor in donors]
    replicates: dict[object, list[int]] = {}
    for row in sorted({*lead, *controls}):
        sample, culture, _ = rows[row]
        if sample not in whole.left_out:
            key = sample.role, whole.setup.harvest(sample), culture.arm, culture.donor
            replicates.setdefault(key, []).append(row)
    return sorted(row for alike in replicates.values() for row in alike[:_MOST_REPLICATES])


def _with_its_label(whole: Problem, values: Floats, search: Search) -> tuple[Problem, Floats]:
    """A label slot that the search did not see moves from the reading as far as its parameter's others did."""
    whole = whole.with_components(search.problem.layout.slots.components)
    slots, seen = whole.layout.slots, search.problem.fitted
    _, kinds = slots.kinds
    change = slots.to_free(search.best.values) - slots.to_free(values)
    mean_change = np.bincount(kinds, change * seen) / np.bincount(kinds, seen).clip(1)
    moved = slots.from_free(slots.to_free(values) + mean_change[kinds] * slots.where("label"))
    return whole, within_bounds(slots, np.where(seen, search.best.values, moved))


def _search_histograms(problem: Problem, values: Floats, starts: int, random: np.random.Generator) -> Search:
    """Over each number of label components that is worth its parameters. `values` are those of the reading."""
    asked = problem.setup.model.label.components
    least, most = (_least_components(problem), MOST_AUTOMATIC_COMPONENTS) if asked == "auto" else (asked, asked)

    def fresh(sized: Problem, components: int, numbers: range) -> list[Floats]:
        drawn = [_drawn_start(sized, values, number, random) for number in numbers]
        for component in range(2, components + 1):
            drawn = [
                with_component(sized.layout.slots, start, component, number, random)
                for number, start in zip(numbers, drawn)
            ]
        return drawn

    def moved(sized: Problem, known: Search, component: int) -> list[Floats]:
        slots = sized.layout.slots
        adopted = slots.adopt(known.problem.layout.slots, known.best.values)
        return [with_component(slots, adopted, component, number, random) for number in range(_COMPONENT_STARTS)]

    components, sized = least, problem.with_components(least)
    chosen = _race_in_any_order(sized, fresh(sized, least, range(starts)))
    for more in range(least + 1, most + 1):
        sized = problem.with_components(more)
        larger = _race_in_any_order(sized, fresh(sized, more, range(starts // 2)) + moved(sized, chosen, more))
        if np.argmin(criteria_of([chosen.best, larger.best])) == 0:
            break
        components, chosen = more, larger

    def again() -> Search:
        known = []
        for component in range(2, components + 1):
            known += moved(chosen.problem, chosen, component)
        return _race_in_any_order(chosen.problem, known + fresh(chosen.problem, components, range(starts, 3 * starts)))

    chosen = confirmed(chosen, starts, again)
    return Search([maximise(chosen.problem, chosen.best.values, chosen.problem.fitted), *chosen.optima[1:]])


def _race_in_any_order(problem: Problem, starts: list[Floats]) -> Search:
    """A component weighs at most as much as the one before. One that rests on that bound changes places with it."""
    search, slots = race(problem, starts), problem.layout.slots
    for component in range(2, slots.components + 1):
        if (search.best.values[slots.named(f"label_weight_{component}")] >= 1).any():
            search = search.joined(race(problem, [_swapped_with_previous(slots, search.best.values, component)]))
    return search


def _swapped_with_previous(slots: Slots, values: Floats, component: int) -> Floats:
    swapped = values.copy()
    for name in ("median", "width"):
        before, after = slots.named(f"label_{name}_{component - 1}"), slots.named(f"label_{name}_{component}")
        if before.sum() == after.sum():
            swapped[before], swapped[after] = swapped[after], swapped[before]
    return within_bounds(slots, swapped)


def _drawn_start(problem: Problem, values: Floats, number: int, random: np.random.Generator) -> Floats:
    """The reading is sure only of the first harvest's peaks, so the loss of label and the background vary."""
    slots, observed = problem.layout.slots, problem.observed
    start = with_drawn_kinetics(slots, values, number, random)
    if number > 0:
        start[slots.named("label_loss_rate")] = 2 * USUAL_LOSS_RATE * random.lognormal(sigma=_LOSS_SPREAD)
        start[slots.named("label_loss_decay")] = USUAL_LOSS_RATE
        start[slots.where("background") & slots.is_log] *= random.lognormal(sigma=_BACKGROUND_SPREAD)
    earliest = min(np.flatnonzero(observed.divides).tolist(), key=lambda row: observed.hours[row])
    position = _drawn_generation_0(problem, earliest, number, random)
    local = problem.structure.named(problem.layout.design.values(start)[earliest])
    lost = faded(local.get("label_loss_rate", 0), local.get("label_loss_decay", 0), observed.label_hours[earliest])
    start[slots.named("label_median")] *= np.exp(position + lost - local["staining"]) / local["label_median_1"]
    return within_bounds(slots, start)


def _drawn_generation_0(problem: Problem, row: int, number: int, random: np.random.Generator) -> float:
    """Its log position in this row. Without an anchor, that is the leading peak or a few divisions above it."""
    setup = problem.setup
    assert setup.reading is not None
    well = setup.reading.wells[problem.layout.rows[row].sample]
    if all(stain.is_anchored for stain in setup.reading.stains):
        return well.position
    leading = np.argmax(well.shares >= _LEAST_PEAK * well.shares.max())
    unseen = random.poisson(_UNSEEN_DIVISIONS if number >= _STARTS_AT_LEADING_PEAK else 0.0)
    return well.position + np.log(setup.scales.spacing) * (unseen - leading)


def _least_components(problem: Problem) -> int:
    """A component that the model file mentions is kept."""
    names = [key.partition("[")[0] for key in problem.setup.model.parameters if key.startswith("label_")]
    for component in range(MOST_AUTOMATIC_COMPONENTS, 1, -1):
        if any(name.endswith(f"_{component}") for name in names):
            return component
    return 1
