"""The same problem on the events between gates, with the peaks held as they are: ten numbers a well.

Each gate is where one generation's peak meets the next. The peaks' overlap is allowed for, so the gated events
carry the shares with their information, which is singular where generations have merged.
"""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.objective.blocks import Blocks
from fitting.objective.forward import Templates
from fitting.objective.problem import Problem, shown_problem
from fitting.objective.wells import peak_templates
from fitting.observations.histogram import histograms


def gated_problem(problem: Problem, values: Floats, gated_at: Floats | None = None) -> Problem:
    """Likelihoods compare only between problems whose gates were drawn at the same values, `gated_at`."""
    slots = problem.layout.slots
    if not problem.setup.has_label:
        return problem
    shown = shown_problem(problem)
    templates = peak_templates(shown, shown.layout.design.values(values))
    gates = _gates(templates if gated_at is None else peak_templates(shown, shown.layout.design.values(gated_at)))
    bins = shown.observed.histograms
    observed = shown.blocks.observed._replace(
        histograms=histograms((bins.counts[:, None] @ gates)[:, 0], (bins.outlier_spread[:, None] @ gates)[:, 0]),
        grid=Templates(templates.peaks @ gates, (templates.others[:, None] @ gates)[:, 0]),
    )
    kinetic = slots.where("population", "dose")
    kinetic_names = {slots[slot].parameter.name for slot in np.flatnonzero(kinetic)}
    acts_on_kinetics = np.array([slot.acts_on in kinetic_names for slot in slots])
    well_effects = slots.effects_of("well") & ~slots.named("staining")
    return replace(shown, blocks=Blocks(observed, one_instrument=False)).holding(
        ~(kinetic | acts_on_kinetics | well_effects)
    )


def _gates(templates: Templates) -> Floats:
    """(row, bin, gate): 1 where a bin lies nearest to that generation's median."""
    below = np.cumsum(templates.peaks, axis=2)
    medians = np.sum(below < below[..., -1:] / 2, axis=2)
    nearest = np.abs(np.arange(below.shape[2])[:, None] - medians[:, None]).argmin(axis=2)
    return np.eye(below.shape[1])[nearest]
