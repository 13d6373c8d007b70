"""Where peaks merge they say little on their own, and the label is searched together with some wells' kinetics."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.first_values import first_values
from fitting.design.setup import FEW_WELLS
from fitting.design.slots import MOST_AUTOMATIC_COMPONENTS
from fitting.inference.maximum.arms import group_rows
from fitting.inference.maximum.evidence import criteria_of
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search, confirmed, race
from fitting.inference.maximum.starts import with_component, with_drawn_kinetics, within_bounds
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.objective.problem import Problem, coarse_problem
from fitting.peaks.fading import faded

_ALIKE = 2  # wells of one culture and harvest
_PLACES = 4  # at which a further label component starts
_A_PEAK = 0.2  # of the tallest


def search_label(whole: Problem, starts: int, random: np.random.Generator) -> tuple[Problem, Floats, Search]:
    """The problem with its label components, values for all its wells, and the search on a few of them."""
    values = first_values(whole.setup, whole.layout)
    few = coarse_problem(whole).part(_few_wells(whole)).with_parts(())
    found = _search_histograms(few.holding(~few.fitted), values, starts, random)
    return *_with_its_label(whole, values, found), found


def _few_wells(whole: Problem) -> list[int]:
    """The fullest group of arms, and others while they are few; without further replicates, and with the controls."""
    rows, alike = whole.layout.rows, dict[object, list[int]]()
    lead, *others = group_rows(whole)
    for group in others:
        if whole.observed.divides[lead + group].sum() <= FEW_WELLS:
            lead += group
    donors = {None, *(rows[row].culture.donor for row in lead)}
    controls = [index for index, row in enumerate(rows) if row.sample.role != "sample" and row.culture.donor in donors]
    for row in sorted({*lead, *controls}):
        sample, culture, _ = rows[row]
        if sample not in whole.left_out:
            alike.setdefault((sample.role, whole.setup.harvest(sample), culture[:2]), []).append(row)
    return sorted(row for own in alike.values() for row in own[:_ALIKE])


def _with_its_label(whole: Problem, values: Floats, found: Search) -> tuple[Problem, Floats]:
    """What the search did not see moves as far from the reading as the like of it that it saw."""
    whole = whole.with_components(found.problem.layout.slots.components)
    slots, seen, kinds = whole.layout.slots, found.problem.fitted, whole.layout.slots.kinds[1]
    change = slots.to_free(found.best.values) - slots.to_free(values)
    mean_change = np.bincount(kinds, change * seen) / np.bincount(kinds, seen).clip(1)
    moved = slots.from_free(slots.to_free(values) + mean_change[kinds] * slots.where("label"))
    return whole, within_bounds(slots, np.where(seen, found.best.values, moved))


def _search_histograms(problem: Problem, values: Floats, starts: int, random: np.random.Generator) -> Search:
    """Over each number of label components that is worth its parameters. `values` are those of the reading."""
    asked = problem.setup.model.label.components
    least, most = (_least_components(problem), MOST_AUTOMATIC_COMPONENTS) if asked == "auto" else (asked, asked)

    def fresh(sized: Problem, components: int, numbers: range) -> list[Floats]:
        drawn = [_drawn_start(sized, values, number, random) for number in numbers]
        for component in range(2, components + 1):
            drawn = [with_component(sized.layout.slots, own, component, n, random) for n, own in zip(numbers, drawn)]
        return drawn

    def moved(sized: Problem, known: Search, component: int) -> list[Floats]:
        slots = sized.layout.slots
        adopted = slots.adopt(known.problem.layout.slots, known.best.values)
        return [with_component(slots, adopted, component, place, random) for place in range(_PLACES)]

    components, sized = least, problem.with_components(least)
    chosen = _race_in_any_order(sized, fresh(sized, least, range(starts)))
    for more in range(least + 1, most + 1):
        sized = problem.with_components(more)
        larger = _race_in_any_order(sized, fresh(sized, more, range(starts // 2)) + moved(sized, chosen, more))
        if np.argmin(criteria_of([chosen.best, larger.best])) == 0:
            break
        components, chosen = more, larger

    def again() -> Search:
        known = [start for own in range(2, components + 1) for start in moved(chosen.problem, chosen, own)]
        return _race_in_any_order(chosen.problem, known + fresh(chosen.problem, components, range(starts, 3 * starts)))

    chosen = confirmed(chosen, starts, again)
    return Search([maximise(chosen.problem, chosen.best.values, chosen.problem.fitted), *chosen.optima[1:]])


def _race_in_any_order(problem: Problem, starts: list[Floats]) -> Search:
    """A component weighs at most as much as the one before. One that presses on that bound changes places with it."""
    found, slots = race(problem, starts), problem.layout.slots
    for j in range(2, slots.components + 1):
        swapped = found.best.values.copy()
        pairs = [
            (slots.named(f"label_{name}_{j - 1}"), slots.named(f"label_{name}_{j}")) for name in ("median", "width")
        ]
        if (swapped[slots.named(f"label_weight_{j}")] >= 1).any():
            for before, after in (pair for pair in pairs if pair[0].sum() == pair[1].sum()):
                swapped[before], swapped[after] = swapped[after], swapped[before]
            found = found.joined(race(problem, [within_bounds(slots, swapped)]))
    return found


def _drawn_start(problem: Problem, values: Floats, number: int, random: np.random.Generator) -> Floats:
    """The reading is sure only of the first harvest's peaks, so the loss of label and the background vary."""
    setup, layout, slots = problem.setup, problem.layout, problem.layout.slots
    assert setup.reading is not None
    start = with_drawn_kinetics(slots, values, number, random)
    if number > 0:
        start[slots.named("label_loss_rate")] = 2 * USUAL_LOSS_RATE * random.lognormal(0, 0.7)
        start[slots.named("label_loss_decay")] = USUAL_LOSS_RATE
        start[slots.where("background") & slots.is_log] *= random.lognormal(0, 0.4)
    row = min(np.flatnonzero(problem.observed.divides).tolist(), key=lambda row: problem.observed.hours[row])
    first, local = (
        setup.reading.wells[layout.rows[row].sample],
        problem.structure.named(layout.design.values(start)[row]),
    )
    position = first.position
    if not all(stain.is_anchored for stain in setup.reading.stains):  # the leading peak, or a few divisions above it
        leading = np.argmax(first.shares >= _A_PEAK * first.shares.max())
        position += np.log(setup.scales.spacing) * (random.poisson(0.7 * (number > 2)) - leading)
    lost = faded(local.get("label_loss_rate", 0), local.get("label_loss_decay", 0), problem.observed.label_hours[row])
    start[slots.named("label_median")] *= np.exp(position + lost - local["staining"]) / local["label_median_1"]
    return within_bounds(slots, start)


def _least_components(problem: Problem) -> int:
    """A component that the model file mentions is kept."""
    keys = [key.partition("[")[0] for key in problem.setup.model.parameters if key.startswith("label_")]
    return max((j for j in range(MOST_AUTOMATIC_COMPONENTS + 1) for key in keys if key.endswith(f"_{j}")), default=1)
