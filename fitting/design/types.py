"""Populations that are types of one culture: which samples come from one well, and how large each is."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError, Notice, listing, suggest
from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.experiment import CountedSample, Sample, vessel_of
from fitting.models.transitions import types_of

_ABSENT = 0.005  # of a well's cells: so few may have been gated wrongly
_PRESENT = 0.05  # and so many are a population


def by_well(samples: Iterable[Sample]) -> list[dict[str | None, Sample]]:
    """The populations of each culture's well. One that held no event is missing."""
    wells: dict[str, dict[str | None, Sample]] = {}
    for sample in samples:
        if sample.role == "sample":
            wells.setdefault(vessel_of(sample), {})[sample.population] = sample
    return list(wells.values())


def _repeats_its_count(well: dict[str | None, Sample]) -> bool:
    """A sheet may give the whole well's cells on each of its rows."""
    is_by_generation = any(isinstance(sample, CountedSample) for sample in well.values())
    return len({sample.cells for sample in well.values()}) == 1 and not is_by_generation


def sizes_in(well: dict[str | None, Sample]) -> dict[str | None, float]:
    """In events of the whole well. Where each population has a cell count, those give the proportions."""
    is_counted = all(sample.cells for sample in well.values()) and not _repeats_its_count(well)
    sizes = {
        name: float(sample.cells if is_counted and sample.cells else np.nansum(sample.counts))
        for name, sample in well.items()
    }
    events: float = sum(sample.events for sample in well.values())
    largest = well[max(sizes, key=lambda name: sizes[name])]
    if isinstance(largest, CountedSample):  # its `events` are what its counts are worth, so the others go by it
        events = largest.events * sum(sizes.values()) / max(sizes.values())
    return {name: size * events / sum(sizes.values()) for name, size in sizes.items()}


def check_types(setup: Setup) -> None:
    known, source = setup.experiment.populations, setup.experiment.source
    for name in types_of(setup.model.transitions):
        if name not in known:
            hint = suggest(name, known) if known else "It has no gated populations, and no column `population`."
            raise InputError(f"transitions: {source} has no population '{name}'. {hint}")
    if not setup.has_types:
        return
    if unconnected := [name for name in known if name not in types_of(setup.model.transitions)]:
        raise InputError(f"transitions: none leads to or from '{unconnected[0]}'. Leave it out of `data.populations`.")
    for well in by_well(setup.experiment.samples):
        uncounted = [sample.name for sample in well.values() if setup.cell_count(sample) is None]
        if 0 < len(uncounted) < len(well):
            raise InputError(
                f"{source}: '{uncounted[0]}' has no cell count, and another population of its well has one. Give each "
                "population its own count, or give the whole well's on all of its rows."
            )
    if setup.least_squares or any(setup.hours(sample.treated_from) for sample in setup.experiment.samples):
        raise InputError("transitions: they go neither with least squares nor with a treatment that begins late.")


def type_sizes(setup: Setup) -> dict[Sample, tuple[float, float]]:
    """Each culture's cells, or else its share of its well; and the variance of its logarithm from counting."""
    by_sample = {}
    for well in by_well(setup.experiment.samples):
        sizes = sizes_in(well)
        for name, sample in well.items():
            share, cells = sizes[name] / sum(sizes.values()), setup.cell_count(sample)
            if cells is None or _repeats_its_count(well):
                cells = share * (cells or setup.scales.founders)
            by_sample[sample] = cells, 1 / max(sizes[name], 1)
    return by_sample


def with_notices_of_types(setup: Setup, arms: Arms) -> Setup:
    """Where cells change their type, one that holds no event in a well is no fault of the gates."""
    if not setup.has_types:
        return replace(setup, notices=(*setup.notices, *_newcomer_notices(setup)))
    others = [notice for notice in setup.notices if notice.code != "empty_population"]
    return replace(setup, notices=(*others, *_absence_notices(setup, arms), *_emptiness_notices(setup)))


def _emptiness_notices(setup: Setup) -> list[Notice]:
    """At the origin it is expected."""
    later = [well for well in by_well(setup.experiment.samples) if not setup.is_undivided(next(iter(well.values())))]
    lacking = {name: sum(name not in well for well in later) for name in types_of(setup.model.transitions)}
    parts = [f"'{name}' in {count}" for name, count in lacking.items() if count]
    message = (
        f"Some of the {len(later)} wells after the origin hold no event of a type: {listing(parts)}. "
        "Its size is not used there."
    )
    return [Notice("empty_type", message)] if parts else []


def _absence_notices(setup: Setup, arms: Arms) -> list[Notice]:
    present = {(culture, arm.population) for culture, arm in zip(arms.of_cultures.names, arms.each)}
    wanted = itertools.product(dict.fromkeys(arms.of_cultures.names), types_of(setup.model.transitions))
    absent = [f"'{name}' in {culture}" for culture, name in wanted if (culture, name) not in present]
    message = (
        f"No well holds {listing(absent)}. Unless a dose curve gives it, the change to it is taken to be zero there."
    )
    return [Notice("absent_type", message)] if absent else []


def _newcomer_notices(setup: Setup) -> list[Notice]:
    """Fitted as a culture of its own, such a population would have to grow from nothing."""
    if setup.model.transitions or not setup.kinetic or len(setup.experiment.populations) < 2:
        return []
    at_origin: list[dict[str | None, float]] = []
    later: list[dict[str | None, float]] = []
    for well in by_well(setup.experiment.samples):
        sizes = sizes_in(well)
        shares = {name: size / sum(sizes.values()) for name, size in sizes.items()}
        if setup.is_undivided(next(iter(well.values()))):
            at_origin.append(shares)
        else:
            later.append(shares)
    if not at_origin:
        return []
    newcomers = [
        f"'{name}'"
        for name in setup.experiment.populations
        if max(shares.get(name, 0.0) for shares in at_origin) < _ABSENT
        and any(shares.get(name, 0.0) > _PRESENT for shares in later)
    ]
    message = (
        f"The cells of {listing(newcomers)} are absent at the origin and appear later, so they may come from another "
        "population. Each is fitted here as a culture of its own, which is then wrong for both. Declare which turns "
        "into which under [[transitions]] in the model file."
    )
    return [Notice("appearing_population", message)] if newcomers else []
