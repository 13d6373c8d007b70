"""Wells whose effects point one way. There they stand in for what the model lacks, and are no scatter."""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.design.effects import WELL_EFFECTS
from fitting.design.layout import Row
from fitting.experiment import Sample
from fitting.objective.quadratic import Quadratic

KINETIC_EFFECTS = tuple(name for name in WELL_EFFECTS if name != "staining")
_SYSTEMATIC = 4.5  # standard errors of the mean effect of a group's wells
# What is taken for the scatter between duplicates until they show their own, and how many duplicates that is worth.
_USUAL_SCATTER = {"staining": 0.05, "timing": 0.035, "well_delay": 1.5, "well_activation": 0.25, "well_synchrony": 0.3}
_USUAL_WORTH = 3


def stand_out(groups: Sequence[Sequence[float]], usual_scatter: float, least: float) -> list[bool]:
    """For each group, whether its mean is clearly off zero, by the scatter within the groups, and beyond `least`."""
    squares = sum(np.var(values) * len(values) for values in groups) + _USUAL_WORTH * usual_scatter**2
    scatter = math.sqrt(squares / (sum(len(values) - 1 for values in groups) + _USUAL_WORTH))
    return [
        bool(abs(np.mean(values)) > max(_SYSTEMATIC * scatter / math.sqrt(len(values)), least)) for values in groups
    ]


def shifted_alike(
    point: Quadratic, names: tuple[str, ...], group_of: Callable[[Row], Hashable], least: float = 1.0
) -> set[Sample]:
    """The wells of each group whose mean effect is clear, and is `least` times the usual scatter."""
    problem, layout, shifted = point.problem, point.problem.layout, set()
    for name in names:
        groups: dict[Hashable, dict[Sample, float]] = {}
        for row, slot in zip(layout.rows, layout.design.base[:, layout.local.index(name)]):
            if layout.slots.free[slot] and row.sample not in problem.left_out:
                groups.setdefault(group_of(row), {})[row.sample] = point.values[slot]
        effects = [list(by_well.values()) for by_well in groups.values()]
        usual = _USUAL_SCATTER[name]
        for wells, is_shifted in zip(groups.values(), stand_out(effects, usual, least=least * usual)):
            if is_shifted:
                shifted |= set(wells)
    return shifted


def shared_kinetics_notices(point: Quadratic) -> list[Notice]:
    """Of two arms that differ in what they are made to share, each takes half of it into its wells' effects."""
    setup, arms = point.problem.setup, point.problem.layout.arms
    if not setup.kinetic or len(arms.each) < 2 or setup.model.conditions.separate is None:
        return []
    shifted = shifted_alike(point, KINETIC_EFFECTS, lambda row: row.culture.arm, least=0.5)
    names = [str(name) for name, wells in zip(arms.names, arms.own_samples) if shifted.intersection(wells)]
    if not names:
        return []
    message = (
        f"The wells of {listing(names)} miss the model in one direction, so the conditions differ in something that "
        "it makes them share, and the contrasts leave that out. Add parameters to `separate`, or remove that key."
    )
    return [Notice("poor_fit", message)]
