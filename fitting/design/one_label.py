"""Animals that were labelled alike and are each seen once, as in a chase of a tissue.

Such a sample has no undivided cells of its own. If its brightness were read from its peaks, or fitted freely, it would
stand in for the very divisions that are to be counted. So all animals have the brightness of those at the origin, and
whatever one lacks of it counts as divisions. Their scatter in both then enters the intervals alike.

In a slow tissue the animals keep undivided cells, which do show their brightness. Holding it would leave the fit to
explain the animals' differences by divisions, and these are few.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.models.model import Model
from fitting.models.parameter import ParameterSetting
from fitting.peaks.pools import condition_of
from fitting.peaks.reading import Reading, Stain, shifted

_VISIBLE = 0.1  # of an animal's cells: so many undivided ones make a peak that can be placed


def with_one_label(setup: Setup, reading: Reading) -> tuple[Model, Reading]:
    undivided = [sample for sample in reading.wells if setup.is_undivided(sample)]
    if not undivided:
        raise InputError(
            f"{setup.experiment.source}: a chase needs samples from its start, to show how bright undivided cells are. "
            "Add some, or make the first time the origin."
        )
    wells = {}
    for sample, well in reading.wells.items():
        centre = float(np.mean([reading.wells[start].position for start in _starts_of(sample, undivided, setup)]))
        divisions = max(round((centre - well.position) / np.log(reading.values["dilution"])), 0)
        wells[sample] = well._replace(position=centre, shares=shifted(well.shares, divisions), is_out_of_step=False)
    cultures = [sample for stain in reading.stains for sample in stain.cultures]
    one_stain = Stain("all animals", cultures, is_anchored=True, rivals=[])
    reading = replace(reading, stains=[one_stain], blur=np.inf, whole_blur=np.inf)
    if _keep_undivided_cells({sample: wells[sample].shares[0] for sample in cultures}):
        return setup.model, reading

    fixed = dict.fromkeys(["staining_scatter", "staining_donor_scatter"], ParameterSetting(fixed=0.0))
    return setup.model.changed(parameters=fixed | setup.model.parameters), replace(reading, wells=wells)


def _keep_undivided_cells(shares: dict[Sample, float]) -> bool:
    """Whether the median animal of each condition and time does. A single dim one may seem to have none."""
    groups: dict[Hashable, list[float]] = {}
    for sample, share in shares.items():
        groups.setdefault((condition_of(sample), sample.dose, sample.time), []).append(share)
    return all(np.median(group) >= _VISIBLE for group in groups.values())


def _starts_of(sample: Sample, undivided: list[Sample], setup: Setup) -> list[Sample]:
    """Those of its condition, or else those that are common to it. Another condition may be labelled otherwise."""
    if sample.role != "sample":
        return undivided
    alike = [start for start in undivided if condition_of(start) == condition_of(sample)]
    alike = alike or [start for start in undivided if _levels(start) <= _levels(sample) or not _levels(sample)]
    if not alike:
        raise InputError(
            f"{setup.experiment.source}: '{condition_of(sample)}' has no sample from the start of the chase. Add some "
            "or, if all conditions were labelled alike, leave the condition of the samples at the start blank."
        )
    return alike


def _levels(sample: Sample) -> set[tuple[str, str]]:
    return {(factor, level) for factor, level in {"condition": sample.condition, **sample.factors}.items() if level}
