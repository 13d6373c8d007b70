"""Where peaks are resolved, the events between gates stand in for the histograms, and the peaks are held.

A step then costs a fraction, and the chains are spared the curved ridges among the peaks' own parameters.
A few wells do without it: they are cheap, and leave those parameters too vague for a normal approximation.
"""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.bayes.overdispersion import draw_sizes
from fitting.design.setup import FEW_WELLS
from fitting.inference.maximum.scatter import size_posteriors
from fitting.objective.arrow import Factor
from fitting.objective.gated import gated_problem
from fitting.objective.information import information
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic

_NARROWEST, _WIDEST = 0.85, 1.25  # of a kinetic parameter's error between gates, over that on the histograms
_SIZES = 200  # draws of the scatter's sizes; each costs a factorisation
_OFFERS = 16  # for each draw, so that enough lie within the bounds


def stand_in(mode: Quadratic) -> Problem | None:
    """None where that would make a kinetic parameter look surer than it is, or lose much of what the data say."""
    problem, slots = mode.problem, mode.problem.layout.slots
    reading = problem.setup.reading
    if not (reading and reading.is_clear) or len(problem.layout.rows_of) <= FEW_WELLS:
        return None
    gated = gated_problem(problem, mode.values)
    is_needed = np.isin(np.arange(len(slots)), slots.scatter_of[gated.varied]) | slots.named("count_error")
    gated = replace(gated, held=gated.held & ~is_needed, with_priors=True)
    between_gates = replace(mode, problem=gated, information=information(gated, mode.values))
    kinetic = gated.varied & ~slots.where("effect")
    gated_variances = _factor(between_gates, between_gates.precision).variances[kinetic]
    ratios = np.sqrt(gated_variances / _factor(mode, mode.precision).variances[kinetic])
    return gated if ((ratios > _NARROWEST) & (ratios < _WIDEST)).all() else None


def with_drawn_peaks(mode: Quadratic, held: Mask, values: Floats, random: np.random.Generator) -> Floats:
    """Draws (draw, slot) in which the `held` slots come from the normal approximation at the histograms' `mode`.

    A few draws at a time get sizes of the scatter, and the approximation given those, cut off at the bounds.
    """
    slots, values = mode.problem.layout.slots, values.copy()
    is_drawn = held & slots.free & ~mode.problem.held
    lower, upper = slots.free_bounds
    at_sizes = np.tile(mode.values, (min(_SIZES, len(values)), 1))
    for size, posterior in size_posteriors(mode).items():
        if is_drawn[size]:
            at_sizes[:, size] = draw_sizes(*posterior, len(at_sizes), random)
    for sized, rows in zip(at_sizes, np.array_split(random.permutation(len(values)), len(at_sizes))):
        precision = replace(mode, values=sized).precision
        factor = _factor(mode, precision)
        centre = mode.position - factor.solve((precision - mode.precision) * mode.position)
        offered = centre + factor.draws(_OFFERS * len(rows), random).T
        out_of_bounds = np.sum(((offered < lower) | (offered > upper)) & is_drawn, axis=1)
        best = np.argsort(out_of_bounds, kind="stable")[: len(rows)]
        taken = slots.from_free(offered[best].clip(lower, upper))
        values[np.ix_(rows, is_drawn)] = np.where(slots.where("scatter"), sized, taken)[:, is_drawn]
    return values


def _factor(point: Quadratic, precision: Floats) -> Factor:
    priors = point.problem.barrier.curvatures(point.position) + point.bound_curvature * ~point.on_bounds
    return point.fisher.factor(precision + priors, point.problem.varied)
