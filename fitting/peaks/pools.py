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


def find_pools(wells: Wells) -> Iterator[Pool]:
    """Donors and populations are apart. So is a condition that has undivided wells of its own."""
    samples, cultures = wells.samples, np.flatnonzero(wells.with_role("sample"))
    undivided = np.flatnonzero(wells.is_undivided)
    anchored = {_keys(samples[well]) for well in undivided}
    members: dict[tuple[str | None, ...], list[int]] = {}
    for well in cultures:
        keys = _keys(samples[well])
        members.setdefault(keys if keys in anchored else (*keys[:2], None), []).append(well)
    differs = [len({keys[place] for keys in members}) > 1 for place in range(3)]

    for keys, own in members.items():
        donors = [w for w in undivided if all(key in (None, mine) for key, mine in zip(_keys(samples[w]), keys[:2]))]
        donors = [w for w in donors if samples[w].donor == keys[0]] or donors
        # Another condition's own wells serve only where there is nothing else.
        serving = [w for w in donors if (theirs := _keys(samples[w])) == keys or not (theirs[2] and theirs in members)]
        controls = [w for w in serving or donors if w not in own]
        conditions = {_keys(samples[well])[2] for well in own}
        titles = *keys[:2], conditions.pop() if len(conditions) == 1 else None
        name = ", ".join(title for title, is_told in zip(titles, differs) if title and is_told)
        yield Pool(name, keys[0], np.array(own), np.array(controls, int), not serving)


def _keys(sample: Sample) -> tuple[str | None, str | None, str | None]:
    return (
        sample.donor,
        sample.population,
        ", ".join(filter(None, [sample.condition, *sample.factors.values()])) or None,
    )
