"""Multi-start search, over each number of label components that is worth its parameters."""

import math
from typing import NamedTuple

import numpy as np

from fitting.design.slots import MOST_AUTOMATIC_COMPONENTS
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.race import race, ranked
from fitting.inference.maximum.starts import add_component, draw_start, without_much_loss
from fitting.objective.problem import Problem
from fitting.observations import cell_total
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_threads

SAME_HEIGHT = 1.0  # log-likelihood units
_ADDED_STARTS = 4
_MOST_EXTRA_ROUNDS = 2
_USUAL_WORTH = 3  # cell counts


class Search(NamedTuple):
    problem: Problem  # with the chosen components switched on
    components: int
    optima: list[Optimum]  # of each finite start, the best first
    starts: int
    parts: tuple[str, ...] = ()  # the population model's optional parts that are switched on

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def starts_at_best(self) -> int:
        return sum(optimum.height > self.best.height - SAME_HEIGHT for optimum in self.optima)


def search(
    problem: Problem, starts: int, seed: int, related: Search | None = None, parts: tuple[str, ...] = ()
) -> Search:
    """The optimum of a `related` model joins the starts, as it is and one and two generations off."""
    asked = problem.setup.model.label.components
    sizes = range(_least_components(problem), MOST_AUTOMATIC_COMPONENTS + 1) if asked == "auto" else [asked]
    random = np.random.default_rng(seed)
    chosen: Search | None = None
    with progress_bar("Fitting", len(sizes) * (starts + _ADDED_STARTS) - _ADDED_STARTS) as advance:
        for components in sizes:
            sized = problem.switched(components, parts)
            slots = sized.layout.slots
            fresh = [draw_start(sized, number, random) for number in range(starts)]
            informed = []
            if chosen is None and related is not None:
                borrowed = slots.adopt(related.problem.layout.slots, related.best.values)
                is_label = slots.named("label_median") & slots.free
                informed = [
                    np.where(is_label, borrowed * brighter, borrowed) for brighter in (1, 2, 4)[: 1 if parts else 3]
                ]
                if not problem.setup.is_anchored:
                    fresh += [without_much_loss(slots, start) for start in informed]
            if chosen is not None:
                smaller = slots.adopt(chosen.problem.layout.slots, chosen.best.values)
                informed = [add_component(slots, smaller, components, n, random) for n in range(_ADDED_STARTS)]
            larger = Search(
                sized, components, race(sized, sized.fitted, fresh, informed, advance), len(fresh + informed), parts
            )
            if chosen is not None and not problem.setup.is_anchored:
                larger = larger._replace(optima=[o for o in larger.optima if not _mimics_a_generation(o)])
            if chosen is not None and not (larger.optima and is_worth_it(larger, chosen)):
                break
            chosen = larger
    assert chosen is not None
    for _ in range(_MOST_EXTRA_ROUNDS):
        if chosen.starts_at_best == 1 < starts:
            chosen = _search_on(chosen, starts, random)
    best = maximise(chosen.problem, chosen.best.values, chosen.problem.fitted)
    return chosen._replace(optima=[best, *chosen.optima[1:]])


def carry_over(coarse: Search, finer: Problem) -> Search:
    """The search's optima, climbed again on a slightly different version of its problem."""
    problem = finer.with_slots(coarse.problem.layout.slots)

    def again(optimum: Optimum) -> Optimum:
        is_near = optimum.height > coarse.best.height - 50 * SAME_HEIGHT
        return maximise(
            problem, optimum.values, problem.fitted, None, 400 if optimum is coarse.best else 20 * is_near, 1e-3
        )

    return coarse._replace(problem=problem, optima=ranked([again(coarse.best), *in_threads(again, coarse.optima[1:])]))


def _search_on(so_far: Search, starts: int, random: np.random.Generator) -> Search:
    """More starts, because a best optimum that was reached only once may not be the best."""
    problem = so_far.problem
    fresh = [draw_start(problem, so_far.starts + number, random) for number in range(starts)]
    moved = [
        add_component(problem.layout.slots, so_far.best.values, component, number, random)
        for component in range(2, so_far.components + 1)
        for number in range(_ADDED_STARTS)
    ]
    optima = ranked(so_far.optima + race(problem, problem.fitted, fresh, moved))
    return so_far._replace(optima=optima, starts=so_far.starts + len(fresh + moved))


def _least_components(problem: Problem) -> int:
    """A component that the model file mentions is kept."""
    named = [
        j
        for j in range(2, MOST_AUTOMATIC_COMPONENTS + 1)
        for key in problem.setup.model.parameters
        if key.startswith("label_") and f"_{j}" in key.partition("[")[0]
    ]
    return max(named, default=1)


def _mimics_a_generation(optimum: Optimum) -> bool:
    """Whether a label component is the first one, diluted: then it stands for cells that have divided."""
    values = optimum.point.problem.structure.named(optimum.point.information.local[0])
    return any(
        values.get(f"label_weight_{j}", 0) > 0
        and abs(math.log(values["label_median_1"] / values[f"label_median_{j}"] / values["dilution"])) < 0.12
        and values[f"label_width_{j}"] < 1.35 * values["label_width_1"]
        for j in range(2, MOST_AUTOMATIC_COMPONENTS + 1)
    )


def is_worth_it(larger: Search, smaller: Search, extra: int | None = None) -> bool:
    """Whether the model with more parameters wins by BIC, under the noise that its own residuals show."""
    observed, point = larger.problem.observed, larger.best.point
    bins, weight = observed.histograms, observed.weight
    inflation = bins.inflation(bins.overdispersion(point.information.probabilities, weight))
    counted = weight * observed.totals.counted
    if larger.problem.layout.slots.free[larger.problem.layout.slots.first("count_error")] and counted.any():
        squares = weight @ cell_total.residuals(observed.totals, point.information.log_cells) ** 2
        # A few counts can agree with a model by chance, so the usual error keeps a say.
        error = math.sqrt((squares + _USUAL_WORTH * point.count_error**2) / (counted.sum() + _USUAL_WORTH))
    else:
        error = point.count_error

    def height(optimum: Optimum) -> float:
        own = optimum.point
        totals = cell_total.log_likelihood(observed.totals, own.information.log_cells, error)
        return float(weight @ (own.information.histogram_term / inflation + totals) - own.effect_losses.sum())

    if extra is None:
        extra = larger.problem.fitted_parameters.sum() - smaller.problem.fitted_parameters.sum()
    return bool(height(larger.best) - height(smaller.best) > extra * math.log(larger.problem.observations) / 2)
