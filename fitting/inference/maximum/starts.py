"""Starting values: the measurement as the peaks were read, and the kinetics from their priors."""

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.slots import Slots


def kinetic_slots(slots: Slots) -> Mask:
    return slots.where("population", "dose")


def with_drawn_kinetics(slots: Slots, values: Floats, number: int, random: np.random.Generator) -> Floats:
    """Start 0 has the typical ones. Later ones come from the priors or lie half way there, alike in all arms."""
    names, kinds = slots.kinds
    ranks = random.integers(40, 472, len(names))  # of 512 quantiles
    is_drawn = kinetic_slots(slots) & ~slots.named("founders") & slots.free
    drawn = slots.typical.copy()
    drawn[is_drawn] = [slots.priors[slot][0][ranks[kinds[slot]]] for slot in np.flatnonzero(is_drawn)]
    typical, reach = slots.to_free(slots.typical), 0 if number == 0 else 1 if number % 2 else 0.5
    return within_bounds(
        slots, np.where(is_drawn, slots.from_free(typical + reach * (slots.to_free(drawn) - typical)), values)
    )


def with_component(slots: Slots, values: Floats, component: int, number: int, random: np.random.Generator) -> Floats:
    """A label component that is broad and bright (doublets), broad and dim (debris), or close by (a skewed peak)."""
    shift, widening = [(0.7, 3.2), (0.0, 1.6), (-0.4, 2.6), (0.25, 1.0)][(number + component) % 4]
    start = values.copy()
    for name, factor in (("median", np.exp(shift + 0.1 * random.normal())), ("width", widening)):
        first, added = values[slots.named(f"label_{name}_1")], slots.named(f"label_{name}_{component}")
        start[added] = (first if len(first) == added.sum() else first.mean()) * factor
    return within_bounds(slots, start)


def within_bounds(slots: Slots, start: Floats) -> Floats:
    return np.where(slots.free, np.clip(start, *slots.bounds), slots.typical)
