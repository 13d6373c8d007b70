"""Generation shares with no kinetic model: the one-time-point assay."""

from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError
from fitting.design.settle import settle
from fitting.events.gating import HARMLESS_CUT
from fitting.experiment import Experiment
from fitting.inference.assay.counted import counted_result
from fitting.inference.assay.findings import endpoint_findings
from fitting.inference.assay.transitions import check_for_one_harvest
from fitting.inference.fit import describe
from fitting.inference.maximum.find import find_maximum
from fitting.models.free_shares import FreeShares
from fitting.models.model import Model
from fitting.peaks.reading import Reading
from fitting.peaks.wells import share_below
from fitting.results.result import Result

_LEAST_PEAKS = 3
_NEAR_THE_GATE = 1.5  # times the lowest fluorescence that passes: less than one generation above it


def fit_generations(experiment: Experiment, model: Model, starts: int, seed: int) -> Result:
    # Each well may be stained a little differently, and a control's peak is seldom exactly generation 0's.
    model = model.changed(likelihood=model.likelihood.changed(fit_wells=True, cell_counts="none"), name="generations")
    model = model.changed(label=model.label.changed(uneven_partition=True), population=FreeShares(peaks=2))
    _refuse_cut_generations(experiment)
    check_for_one_harvest(model.transitions)
    setup = settle(experiment, model)
    run = {"method": "generations", "seed": seed, "options": {"starts": starts, "profile": False, "predict": []}}
    if not setup.has_label:
        return counted_result(setup, run)
    assert setup.reading is not None
    shares = FreeShares(peaks=model.generations or _peaks(setup.reading), smooth=not setup.reading.is_resolved)
    setup = replace(setup, model=setup.model.changed(population=shares, generations=shares.peaks), grows=False)
    return describe(find_maximum(setup, starts, seed), run, lambda _, wells, by_slot: endpoint_findings(wells, by_slot))


def _peaks(reading: Reading) -> int:
    """The generations that hold cells, and one more if a well could show it: that it is empty is a finding too."""
    return max(_LEAST_PEAKS, min(reading.generations + 1, max(len(well.shares) for well in reading.wells.values())))


def _refuse_cut_generations(experiment: Experiment) -> None:
    """Free shares say nothing of generations beyond a gate on the dye. A cut under the last one is harmless."""
    for sample in experiment.samples:
        if not sample.tally or sample.role != "sample":
            continue
        few = HARMLESS_CUT * sample.events
        lowest = sample.edges[:-1][~np.isnan(sample.counts)][0]
        is_in_a_gap = lowest <= 0 or share_below(sample, _NEAR_THE_GATE * lowest) < HARMLESS_CUT
        if sample.tally.above_gate > few or (sample.tally.below_gate > few and not is_in_a_gap):
            raise InputError(
                f"{experiment.source}: a gate on the dye's own channel cuts generations off '{sample.name}', whose "
                "shares only a kinetic model could tell. Choose a population above that gate."
            )
