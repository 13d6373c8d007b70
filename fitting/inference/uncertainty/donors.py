"""The errors of arms' means and contrasts, from how the estimate moves without each donor (a jackknife).

It needs no model of how a donor's parameters go together. In a balanced design it gives the paired t
interval where donors are in every arm, and Welch's where they are nested.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats
from fitting.inference.uncertainty.covariance import Covariance, dense_root, unit_vectors
from fitting.inference.uncertainty.student import EstimateError
from fitting.objective.problem import Problem

_MOST_REFACTORED = 32  # donors; among more, none carries much, and one factorisation serves all


class DonorErrors:
    """`directions` (slot, error) are independent errors. A *stratum* is donors that arms link together."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance, self._point = covariance, covariance.estimate
        problem = self._point.problem
        groups = _groups(problem)
        self._donors: list[str | None] = list(dict.fromkeys(donor for group in groups for donor in group))
        self._row_donors = np.array([row.culture.donor for row in problem.layout.rows], object)
        self._stratum = dict(zip(self._donors, _strata(groups, self._donors)))
        strata = np.array(list(self._stratum.values()))
        self._sizes = np.bincount(strata)

        moves = (
            np.column_stack([self._move_without(donor) for donor in self._donors]) * problem.fitted_parameters[:, None]
        )
        for stratum, size in enumerate(self._sizes):
            of_stratum = moves[:, strata == stratum]
            centred = of_stratum - of_stratum.mean(axis=1, keepdims=True)
            moves[:, strata == stratum] = centred * np.sqrt((size - 1) / size)
        common = self._from_common_wells()
        self.directions = np.hstack([moves, common])
        # (error, part): each stratum is a part of the variance, and the common wells are the last.
        self._parts = np.eye(len(self._sizes) + 1)[np.concatenate([strata, np.full(common.shape[1], -1)])]
        self.counting_noise = Covariance(self._point, problem.fitted_parameters)

    def _move_without(self, donor: str | None) -> Floats:
        """One Newton step from the estimate, on the whole gradient that is left, and within the bounds."""
        point, problem, weight = self._point, self._point.problem, self._point.problem.observed.weight
        is_of_donor = self._row_donors == donor
        score = point.score_of(weight * is_of_donor)
        if len(self._donors) > _MOST_REFACTORED:
            size = self._sizes[self._stratum[donor]]
            return -self._covariance.factor.solve(score * problem.fitted_parameters) * size / max(size - 1, 1)
        fisher, (lower, upper) = point.fisher_of(weight * ~is_of_donor), problem.layout.slots.free_bounds
        diagonal = point.precision + point.bound_curvature + problem.barrier.curvatures(point.position)
        move = -fisher.factor(diagonal, problem.fitted).solve(point.gradient + score)
        within = np.clip(point.position + move, lower, upper) - point.position
        is_stopped = problem.fitted & ~np.isclose(within, move)
        if not is_stopped.any():
            return move
        stopped = within * is_stopped
        of_the_rest = fisher.factor(diagonal, problem.fitted & ~is_stopped)
        return stopped - of_the_rest.solve(point.gradient + score + fisher @ stopped)

    def _from_common_wells(self) -> Floats:
        """Wells of no donor stay in every jackknife fit, so their noise comes from the model."""
        point, problem = self._point, self._point.problem
        is_common = ~np.isin(self._row_donors.astype(str), list(map(str, self._donors)))
        if not is_common.any():
            return np.zeros((len(point.values), 0))
        influence = self._covariance.factor.solve(unit_vectors(problem.fitted_parameters))
        precision = np.isin(np.arange(len(point.values)), problem.layout.design.terms[is_common]) * point.precision
        noise = point.fisher_of(problem.observed.weight * is_common) @ influence + precision[:, None] * influence
        return dense_root(self._covariance.factor.solve(noise), problem.fitted_parameters)

    def freedom(self, groups: Sequence[Sequence[str]]) -> Floats | None:
        """For a quantity that rests on each of these groups of donors; None if one is too small to show a spread."""
        if any(len(group) < 2 for group in groups):
            return None
        sizes = self._sizes
        for group in groups:
            in_group = np.bincount([self._stratum[donor] for donor in group], minlength=len(sizes))
            sizes = np.where(in_group > 0, np.minimum(sizes, in_group), sizes)
        return np.append(np.maximum(sizes - 1, 1), np.inf)

    def spread(self, errors: Floats, freedom: Floats, counting_variance: Floats) -> EstimateError:
        """`errors` (..., error) follow from `directions`."""
        return EstimateError(errors**2 @ self._parts, freedom, counting_variance)


def _groups(problem: Problem) -> list[list[str]]:
    """Each arm's donors. In a chase, all else is measured against the few animals at its start, which stand apart."""
    setup, arms = problem.setup, problem.layout.arms.donors
    wells = [sample for sample in problem.layout.rows_of if sample.role == "sample"]
    later = {well.donor for well in wells if not setup.is_undivided(well)}
    first = list(dict.fromkeys(well.donor for well in wells if well.donor and well.donor not in later))
    if not setup.model.population.has_one_label or len(first) < 2:
        return arms
    groups = [first]
    for donors in arms:
        chased = [donor for donor in donors if donor in later]
        if chased:
            groups.append(chased)
    return groups


def _strata(groups: Sequence[Sequence[str]], donors: list[str | None]) -> list[int]:
    """The stratum of each donor. Linking each to the first of its group is enough to connect them."""
    number = {donor: index for index, donor in enumerate(donors)}
    first, member = np.array([(number[group[0]], number[donor]) for group in groups for donor in group]).T
    links = sparse.coo_array((np.ones(len(first)), (first, member)), (len(donors), len(donors)))
    return connected_components(links, directed=False)[1].tolist()
