"""The wells that were stained together, and so share their generation 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Integers
from fitting.experiment import Sample
from fitting.peaks.wells import Wells


class Pool(NamedTuple):
    name: str  # empty if there is only one
    donor: str | None
    cultures: Integers
    controls: Integers
    are_borrowed: bool  # the controls are another condition's


class _Origin(NamedTuple):
    """Where a well's cells come from."""

    donor: str | None
    population: str | None
    condition: str | None


def condition_of(sample: Sample) -> str | None:
    return ", ".join(filter(None, [sample.condition, *sample.factors.values()])) or None


def find_pools(wells: Wells) -> Iterator[Pool]:
    """Donors and populations are apart. So is a condition that has undivided wells of its own."""
    origins = [_Origin(sample.donor, sample.population, condition_of(sample)) for sample in wells.samples]
    undivided = {well: origins[well] for well in np.flatnonzero(wells.is_undivided).tolist()}
    anchored, members = set(undivided.values()), dict[_Origin, list[int]]()
    for well in np.flatnonzero(wells.with_role("sample")).tolist():
        origin = origins[well]
        members.setdefault(origin if origin in anchored else origin._replace(condition=None), []).append(well)
    differs = [len(set(levels)) > 1 for levels in zip(*members)]

    for pool, cultures in members.items():
        alike = {well: own for well, own in undivided.items() if own.population in (None, pool.population)}
        of_donor = [w for w in alike if alike[w].donor == pool.donor] or [w for w in alike if alike[w].donor is None]
        # The wells of another condition serve only where there are no others.
        serving = [w for w in of_donor if alike[w] == pool or not (alike[w].condition and alike[w] in members)]
        controls = np.setdiff1d(np.array(serving or of_donor, int), cultures)
        conditions = {origins[well].condition for well in cultures}
        titles = pool._replace(condition=conditions.pop() if len(conditions) == 1 else None)
        name = ", ".join(title for title, is_told in zip(titles, differs) if title and is_told)
        yield Pool(name, pool.donor, np.array(cultures), controls, not serving)
