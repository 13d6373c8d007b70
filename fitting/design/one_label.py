"""Animals that were labelled alike and are each seen once, as in a chase of a tissue.

Such a sample has no undivided cells of its own. If its brightness were read from its peaks, or fitted freely, it would
stand in for the very divisions that are to be counted. So all animals have the brightness of those at the origin, and
whatever one lacks of it counts as divisions. Their scatter in both then enters the intervals alike.
"""

from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError
from fitting.design.setup import Setup
from fitting.models.model import Model
from fitting.models.parameter import ParameterSetting
from fitting.peaks.pools import condition_of
from fitting.peaks.reading import Reading, Stain, shifted


def with_one_label(setup: Setup, reading: Reading) -> tuple[Model, Reading]:
    undivided = [sample for sample in reading.wells if setup.is_undivided(sample)]
    if not undivided:
        raise InputError(
            f"{setup.experiment.source}: a chase needs samples from its start, to show how bright undivided cells are. "
            "Add some, or make the first time the origin."
        )
    wells = {}
    for sample, well in reading.wells.items():
        alike = [start for start in undivided if condition_of(start) == condition_of(sample)] or undivided
        centre = float(np.mean([reading.wells[start].position for start in alike]))
        divisions = max(round((centre - well.position) / np.log(reading.values["dilution"])), 0)
        wells[sample] = well._replace(position=centre, shares=shifted(well.shares, divisions), is_out_of_step=False)
    cultures = [sample for stain in reading.stains for sample in stain.cultures]
    one_stain = Stain("all animals", cultures, is_anchored=True, rivals=[])
    reading = replace(reading, wells=wells, stains=[one_stain], blur=np.inf, whole_blur=np.inf)

    fixed = dict.fromkeys(["staining_scatter", "staining_donor_scatter"], ParameterSetting(fixed=0.0))
    return setup.model.changed(parameters=fixed | setup.model.parameters), reading
