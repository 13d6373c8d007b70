"""Starting values: the measurement as the peaks were read, and the kinetics from their priors."""

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.slots import Slots

_DRAWN_RANKS = (40, 472)  # among a prior's 512 quantiles: its tails make poor starts
# A further label component's log shift and its widening, against the first: doublets, a broad base, debris, a skew.
_COMPONENT_SHAPES = ((0.7, 3.2), (0.0, 1.6), (-0.4, 2.6), (0.25, 1.0))
_SHIFT_JITTER = 0.1  # so that two starts of one shape differ


def kinetic_slots(slots: Slots) -> Mask:
    return slots.where("population", "dose")


def searched_kinetics(slots: Slots) -> Mask:
    """All but the founders, which only scale the number of cells."""
    return kinetic_slots(slots) & ~slots.named("founders")


def with_drawn_kinetics(slots: Slots, values: Floats, number: int, random: np.random.Generator) -> Floats:
    """Start 0 has the typical ones. Later ones come from the priors or lie half way there, alike in all arms."""
    names, kinds = slots.kinds
    ranks = random.integers(*_DRAWN_RANKS, size=len(names))
    is_drawn = searched_kinetics(slots) & slots.free
    drawn = slots.typical.copy()
    for slot in np.flatnonzero(is_drawn):
        quantiles, _ = slots.priors[slot]
        drawn[slot] = quantiles[ranks[kinds[slot]]]
    typical = slots.to_free(slots.typical)
    start = slots.from_free(typical + _share_of_the_way(number) * (slots.to_free(drawn) - typical))
    return within_bounds(slots, np.where(is_drawn, start, values))


def _share_of_the_way(number: int) -> float:
    """From the typical values to the drawn ones."""
    if number == 0:
        return 0.0
    return 1.0 if number % 2 else 0.5


def with_component(slots: Slots, values: Floats, component: int, number: int, random: np.random.Generator) -> Floats:
    """With a start for a further label component. Successive numbers go round its usual shapes."""
    shift, widening = _COMPONENT_SHAPES[(number + component) % len(_COMPONENT_SHAPES)]
    start = values.copy()
    for name, factor in (("median", np.exp(shift + _SHIFT_JITTER * random.normal())), ("width", widening)):
        first, added = values[slots.named(f"label_{name}_1")], slots.named(f"label_{name}_{component}")
        start[added] = (first if len(first) == added.sum() else first.mean()) * factor
    return within_bounds(slots, start)


def within_bounds(slots: Slots, start: Floats) -> Floats:
    return np.where(slots.free, np.clip(start, *slots.bounds), slots.typical)
