"""Populations that share their label are read together, so that one with no undivided cells is numbered too."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fitting.experiment import Sample, vessel_of
from fitting.peaks.reading import Reading, Rival


def read_as_whole_wells(samples: Sequence[Sample], read: Callable[[Sequence[Sample]], Reading]) -> Reading:
    """Each sample gets the reading of its well. Populations with bins of their own are read apart."""
    parts_of: dict[tuple[str, bytes], list[Sample]] = {}
    for sample in samples:
        parts_of.setdefault((vessel_of(sample), sample.edges.tobytes()), []).append(sample)
    parts = {_joined(of_well): of_well for of_well in parts_of.values()}
    reading = read(list(parts))

    def of_the_parts(rival: Rival) -> Rival:
        return rival._replace(more={part: more for well, more in rival.more.items() for part in parts[well]})

    stains = [
        stain._replace(
            cultures=[part for well in stain.cultures for part in parts[well]],
            rivals=list(map(of_the_parts, stain.rivals)),
        )
        for stain in reading.stains
    ]
    wells = {part: as_read for well, as_read in reading.wells.items() for part in parts[well]}
    return replace(reading, wells=wells, stains=stains)


def _joined(parts: list[Sample]) -> Sample:
    cells = sum(part.cells or 0 for part in parts) if all(part.cells for part in parts) else None
    counts = np.sum([part.counts for part in parts], axis=0)
    return replace(parts[0], population=None, counts=counts, cells=cells, tally=None, values=None)
