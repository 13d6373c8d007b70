"""Generation shares with no kinetic model: the one-time-point assay."""

import math
from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError, Notice
from fitting.design.settle import settle
from fitting.design.setup import Setup
from fitting.design.survey import quantiles
from fitting.design.unlabelled import share_below
from fitting.experiment import Experiment
from fitting.inference.assay.findings import endpoint_findings
from fitting.inference.assay.numbering import well_shares, with_settled_numbering
from fitting.inference.fit import describe
from fitting.inference.maximum.find import Maximum, find_maximum
from fitting.models.free_shares import FreeShares
from fitting.models.model import Model
from fitting.results.result import Result

_MOST_PEAKS = 12
_HARMLESS_CUT = 0.01  # of the events
_MERGED = 0.42  # a peak's SD over the spacing, beyond which hardly a dip is left between two


def fit_generations(experiment: Experiment, model: Model, starts: int, seed: int) -> Result:
    # Each well may be stained a little differently, and a control's peak is seldom exactly generation 0's.
    model = model.changed(likelihood=model.likelihood.changed(fit_wells=True, cell_counts="none"), name="generations")
    model = model.changed(label=model.label.changed(uneven_partition=True), population=FreeShares(peaks=2))
    _refuse_cut_generations(experiment)
    surveyed = settle(experiment, model)

    def maximum_with(smooth: bool) -> Maximum:
        shares = FreeShares(peaks=model.generations or _visible_peaks(surveyed), smooth=smooth)
        setup = replace(surveyed, model=surveyed.model.changed(population=shares, generations=shares.peaks))
        return find_maximum(setup, starts, seed)

    maximum = maximum_with(smooth=False) if surveyed.scales.resolved else None
    notices: list[Notice] = []
    if maximum is None or _peaks_merge(maximum):
        maximum = maximum_with(smooth=True)
    else:
        maximum, notices = with_settled_numbering(maximum)
    run = {"method": "generations", "seed": seed, "options": {"starts": starts, "profile": False, "predict": []}}
    return describe(maximum, run, lambda ensemble, wells, by_slot: endpoint_findings(wells, by_slot, notices))


def _refuse_cut_generations(experiment: Experiment) -> None:
    """Free shares say nothing of generations beyond a gate on the dye. A cut under the last one is harmless."""
    for sample in experiment.samples:
        if sample.tally and sample.role == "sample":
            few, lowest = _HARMLESS_CUT * sample.events, sample.edges[:-1][~np.isnan(sample.counts)][0]
            is_in_a_gap = lowest <= 0 or share_below(sample, 1.5 * lowest) < _HARMLESS_CUT
            if sample.tally.above_gate > few or (sample.tally.below_gate > few and not is_in_a_gap):
                raise InputError(
                    f"{experiment.source}: a gate on the dye's own channel cuts generations off '{sample.name}', whose "
                    "shares only a kinetic model could tell. Choose a population above that gate."
                )


def _visible_peaks(setup: Setup) -> int:
    """As many generations as fit between the undivided cells and the dimmest ones, or the background."""
    samples, scales = setup.experiment.samples, setup.scales
    dimmest = min(quantiles(sample, [0.005])[0] for sample in samples if sample.role == "sample")
    floor = scales.unlabelled.median if scales.unlabelled else max(dimmest, scales.background / 2)
    brightest = max(scales.label, *map(setup.expected_label, samples))
    return int(np.clip(math.ceil(math.log2(brightest / floor)) + 1, 3, _MOST_PEAKS))


def _peaks_merge(maximum: Maximum) -> bool:
    """Whether they do so at the generation of the typical divided cell. A sharp control does not show that."""
    problem = maximum.problem
    values = problem.structure.named(maximum.estimate.point.information.local[problem.observed.divides])
    divided = np.sum(list(well_shares(maximum).values()), axis=0)[1:]
    typical = 1 + np.searchsorted(np.cumsum(divided), divided.sum() / 2)
    widths = np.sqrt(values["label_width_1"] ** 2 + typical * np.log1p(values["partition_variance"]))
    return bool(divided.sum() > 0.02 * len(widths) and np.median(widths / np.log(values["dilution"])) > _MERGED)
