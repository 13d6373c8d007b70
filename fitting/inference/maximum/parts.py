"""The optional parts of a population model, such as a division destiny: each is kept if the data support it."""

import numpy as np

from fitting.inference.maximum.evidence import CLEAR, evidence
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import race
from fitting.inference.maximum.scatter import estimate_scatter
from fitting.inference.maximum.search import Search, is_worth_it, search
from fitting.inference.maximum.starts import draw_start, kinetic_slots
from fitting.objective.problem import Problem

_A_GLIMPSE = 0.15  # of the wells
_WHEN = (0.5, 0.75, 1.1)  # the starts of a clock, as shares of the time to the last harvest


def with_supported_parts(plain: Search, problem: Problem, starts: int, seed: int) -> Search:
    """`plain` is a search of `problem` without any. All are tried together, and then each is tried without."""
    optional = tuple(problem.setup.model.population.optional_parts())
    if not optional or problem.loss_mimics_division:
        return plain
    best = _with(optional, plain, problem, starts // 2, seed)
    if not is_worth_it(best, plain, extra=1):
        return plain
    # What a few wells share by chance must not pass for kinetics, so this is judged as `dlsp compare` would.
    correlation = estimate_scatter(best.best.point).optimum.values[problem.layout.slots.first("overdispersion")]

    is_glimpse = len(problem.layout.rows) < _A_GLIMPSE * len(problem.setup.experiment.samples)

    def criterion(found: Search) -> float:
        weighed = evidence(estimate_scatter(found.best.point, correlation).optimum.point)
        # What helps to predict a few wells of a large plate, the whole plate will show clearly.
        return weighed.aic if is_glimpse else weighed.bic + CLEAR * bool(found.parts)

    lowest, of_plain = criterion(best), criterion(plain)
    for part in optional if len(optional) > 1 else ():
        if others := tuple(name for name in best.parts if name != part):
            without = _with(others, best, problem, 0, seed)
            lowest, best = min((criterion(without), without), (lowest, best), key=lambda pair: pair[0])
    if of_plain <= lowest:
        return plain
    # Label components may have stood in for what the plain model lacked, and its optima say little of this one's.
    again = search(problem, starts, seed, related=best, parts=best.parts)
    return again if again.components < best.components or again.best.height > best.best.height - 1 else best


def _with(parts: tuple[str, ...], known: Search, problem: Problem, fresh: int, seed: int) -> Search:
    sized, random = problem.switched(known.components, parts), np.random.default_rng(seed)
    slots = sized.layout.slots
    adopted = slots.adopt(known.problem.layout.slots, known.best.values)
    is_added = slots.free & ~known.problem.layout.slots.free
    is_clock = is_added & slots.where("population") & np.array([slot.parameter.unit == "hour" for slot in slots])
    informed = [np.where(is_clock, np.clip(when * problem.observed.horizon, *slots.bounds), adopted) for when in _WHEN]
    drawn = [np.where(kinetic_slots(slots), draw_start(sized, number, random), adopted) for number in range(fresh)]
    if fresh or is_clock.any():
        optima = race(sized, sized.fitted, drawn, informed)
    else:
        optima = [maximise(sized, adopted, sized.fitted, None, 120, 0.02)]
    return known._replace(problem=sized, parts=parts, optima=optima, starts=len(optima))
