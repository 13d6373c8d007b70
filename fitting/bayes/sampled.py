"""What the chains sample: the objective of the fit with the priors, in the form whose gradient is cheapest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.bayes.mode import climb_to_mode
from fitting.bayes.model import Numbers, Sites, model_arguments
from fitting.bayes.overdispersion import with_drawn_overdispersion
from fitting.bayes.stand_in import stand_in, with_drawn_peaks
from fitting.design.build_layout import build_layout
from fitting.inference.maximum.find import Maximum
from fitting.objective.blocks import Blocks, largest_culture, pack
from fitting.objective.problem import MERGED_BINS, Problem, build_problem, structure_of
from fitting.objective.quadratic import Quadratic


@dataclass(frozen=True)
class Sampled:
    maximum: Maximum
    sites: Sites
    numbers: Numbers
    top: Quadratic  # the mode that the fit's estimate leads to
    of_histograms: Quadratic | None  # the same on the histograms, where gated events stand in for them

    def with_overdispersion(self, values: Floats, random: np.random.Generator) -> Floats:
        """The chains' draws (chain, draw, slot), with draws of the overdispersion in place of its estimate."""
        estimate = self.maximum.scatter.optimum.point
        return with_drawn_overdispersion(estimate, np.concatenate(values), random).reshape(values.shape)

    def with_peaks(self, values: Floats, random: np.random.Generator) -> Floats:
        """Likewise for the peaks, if they are held."""
        if self.of_histograms is None:
            return values
        held = np.asarray(self.top.problem.held) & ~self.top.problem.layout.slots.named("overdispersion")
        return with_drawn_peaks(self.of_histograms, held, np.concatenate(values), random).reshape(values.shape)


def sampled_of(maximum: Maximum, may_stand_in: bool = True) -> Sampled:
    estimate, slots = maximum.scatter.optimum.point, maximum.problem.layout.slots
    if not maximum.problem.fitted_parameters.any():
        raise InputError("every parameter is fixed, so there is nothing to sample. `dlsp simulate` shows such a model.")
    top = climb_to_mode(estimate, replace(_quickest_to_climb(maximum), with_priors=True), estimate.values)
    if not math.isfinite(top.loss):
        raise InputError("the posterior is not finite at the fit's estimate. Check the priors against its values.")
    gated = stand_in(top) if may_stand_in else None
    if gated is None:
        problem, of_histograms = merged_problem(maximum), None
    else:
        problem, of_histograms = gated, top
        top = climb_to_mode(top, gated, top.values)
    is_sampled = slots.free & ~top.problem.held & ~slots.named("overdispersion")
    sites, numbers = model_arguments(lean_problem(problem, maximum), top, is_sampled)
    return Sampled(maximum, sites, numbers, top, of_histograms)


def _quickest_to_climb(maximum: Maximum) -> Problem:
    """On the search's merged bins, where those hold every well: their information is compiled already."""
    whole, searched = maximum.problem, maximum.searches[0].problem
    is_whole = len(searched.layout.rows) == len(whole.layout.rows)
    is_alike = is_whole and searched.is_of_histograms and searched.structure == whole.structure
    return replace(whole, blocks=searched.blocks, first_bins=searched.first_bins) if is_alike else whole


def merged_problem(maximum: Maximum) -> Problem:
    """On bins that are few, and still much narrower than a peak."""
    whole = maximum.problem
    return build_problem(whole.setup, MERGED_BINS, layout=whole.layout, like=whole).without(whole.left_out)


def lean_problem(problem: Problem, maximum: Maximum) -> Problem:
    """Without spare label components and parts, and with one run of stage 1 for each culture. The slots stay."""
    layout, local = problem.layout, build_layout(maximum.setup).local
    columns = [layout.local.index(name) for name in local]
    design = layout.design.of_values(columns)
    layout = replace(layout, local=local, design=design)
    block_rows, place = pack(layout.rows, largest_culture(layout.rows))
    observed = problem.blocks.observed._replace(block_rows=block_rows, place=place)
    structure = structure_of(maximum.setup, layout, problem.structure.one_instrument)
    return replace(problem, layout=layout, structure=structure, blocks=Blocks(observed, problem.blocks.one_instrument))
