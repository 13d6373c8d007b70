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
    anchored = set(undivided.values())
    members: dict[_Origin, list[int]] = {}
    for well in np.flatnonzero(wells.with_role("sample")).tolist():
        origin = origins[well]
        members.setdefault(origin if origin in anchored else origin._replace(condition=None), []).append(well)
    differs = [len(set(levels)) > 1 for levels in zip(*members)]
    with_condition = {pool for pool in members if pool.condition}

    for pool, cultures in members.items():
        of_donor = _undivided_for(pool, undivided)
        # The wells of another condition serve only where there are no others.
        serving = [well for well in of_donor if undivided[well] == pool or undivided[well] not in with_condition]
        controls = np.setdiff1d(np.array(serving or of_donor, int), cultures)
        conditions = {origins[well].condition for well in cultures}
        titles = pool._replace(condition=conditions.pop() if len(conditions) == 1 else None)
        name = ", ".join(title for title, is_told in zip(titles, differs) if title and is_told)
        yield Pool(name, pool.donor, np.array(cultures), controls, are_borrowed=not serving)


def _undivided_for(pool: _Origin, undivided: dict[int, _Origin]) -> list[int]:
    """Those of its population and its donor or, without any, of no donor."""
    alike = [well for well, origin in undivided.items() if origin.population in (None, pool.population)]
    of_donor = [well for well in alike if undivided[well].donor == pool.donor]
    return of_donor or [well for well in alike if undivided[well].donor is None]
