"""Numbers that each well has, and their means and contrasts with Student's t over donors or over wells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.inference.assay.harvests import Harvest
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import well_statistics, within_range
from fitting.inference.uncertainty.ensemble import Band, Tested
from fitting.inference.uncertainty.student import EstimateError, normal_reach

Unit = list[Sample]  # a donor's wells in one arm, or a single well
_ROUNDING = 1e-9  # what is left where terms cancel, as a baseline does against itself


class Term(NamedTuple):
    """`weight` times the mean over `units`."""

    weight: float
    units: dict[Any, Unit]


class Measurement(NamedTuple):
    """Of one well. Both are (quantity,)."""

    estimates: Floats
    errors: Floats


class Baseline(NamedTuple):
    """The error that a well's value takes over from the wells that it is relative to."""

    errors: Floats  # (quantity,)
    freedom: float


@dataclass(frozen=True)
class WellValues:
    """Each well's estimates and their errors of measurement, by quantity."""

    names: Sequence[str]
    estimates: Mapping[Sample, Floats]
    errors: Mapping[Sample, Floats]
    level: float
    baselines: Mapping[Sample, Baseline] | None = None
    joint_variance: Callable[[Mapping[Sample, float]], Floats] | None = None  # where the wells' errors go together

    def of(self, name: str) -> dict[Sample, float]:
        column = self.names.index(name)
        return {well: float(estimates[column]) for well, estimates in self.estimates.items()}

    def present_in(self, harvest: Harvest) -> Harvest:
        """The harvest, cut down to the wells that have these values."""
        by_arm = {arm: [well for well in wells if well in self.estimates] for arm, wells in harvest.items()}
        return {arm: wells for arm, wells in by_arm.items() if wells}

    def of_units(self, units: Sequence[Unit]) -> Floats:
        """(unit, quantity)."""
        return np.array([np.mean([self.estimates[well] for well in unit], axis=0) for unit in units])

    def mean(self, wells: list[Sample]) -> Band:
        return self.band([[Term(weight=1.0, units=units_of(wells))]])

    def rows(self, band: Band) -> list[dict[str, Any]]:
        return [{"quantity": name} | within_range(name, band.at(i))._asdict() for i, name in enumerate(self.names)]

    def band(self, groups: list[list[Term]]) -> Band:
        return self.tested(groups).band

    def tested(self, groups: list[list[Term]]) -> Tested:
        """Of a sum of independent groups. The terms of one group are paired: they have the same units."""
        weights = _well_weights(groups)
        terms = np.array([weight * self.estimates[well] for well, weight in weights.items()])
        estimate = terms.sum(axis=0)
        estimate[np.abs(estimate) < _ROUNDING * np.abs(terms).sum(axis=0)] = 0
        return self._spread(groups, weights).tested(estimate, self.level)

    def _spread(self, groups: list[list[Term]], weights: dict[Sample, float]) -> EstimateError:
        counting = np.sum([(weight * self.errors[well]) ** 2 for well, weight in weights.items()], axis=0)
        measured = self.joint_variance(weights) if self.joint_variance else counting

        # A group of one unit is taken to scatter as the others do. If all are such, only counting is left.
        counts = np.array([len(group[0].units) for group in groups])
        variances, freedom = [counting * (counts.max() == 1)], [np.inf]
        for group, size in zip(groups, counts):
            if size > 1:
                by_unit = sum(weight * self.of_units([units[key] for key in group[0].units]) for weight, units in group)
                of_the_mean = np.var(by_unit, axis=0, ddof=1) / size
                variances.append(of_the_mean * np.sum(1 / counts) / np.sum(1 / counts[counts > 1]))
                freedom.append(size - 1)

        # One donor's wells share the error of their baseline. Between donors, their spread holds it.
        if self.baselines and len({well.donor for well in weights}) == 1:
            shared = np.sum([weight * self.baselines[well].errors for well, weight in weights.items()], axis=0)
            variances.append(shared**2)
            freedom.append(self.baselines[next(iter(weights))].freedom)
        return EstimateError(np.transpose(variances), np.array(freedom), measured)


def _well_weights(groups: list[list[Term]]) -> dict[Sample, float]:
    """A term's weight is shared equally by its units, and a unit's by its wells."""
    weights: dict[Sample, float] = {}
    for group in groups:
        for weight, units in group:
            for unit in units.values():
                weights |= dict.fromkeys(unit, weight / len(units) / len(unit))
    return weights


def measured_values(names: Sequence[str], by_well: Mapping[Sample, Measurement], level: float) -> WellValues:
    estimates = {well: measurement.estimates for well, measurement in by_well.items()}
    errors = {well: measurement.errors for well, measurement in by_well.items()}
    return WellValues(names, estimates, errors, level)


def fitted_values(wells: Evaluation) -> WellValues:
    """The statistics that follow from the fitted shares."""
    by_name, level = well_statistics(wells), wells.problem.setup.level
    if not wells.problem.setup.scales.unlabelled:
        del by_name["unlabelled_share"]
    outcomes = np.stack(list(by_name.values()), axis=-1)
    rows = {sample: row for sample, (row, *_) in wells.problem.layout.rows_of.items() if sample.role == "sample"}
    band = wells.cloud.band(outcomes, "real")
    errors = (band.upper - band.estimate) / normal_reach(level)

    def joint_variance(weights: Mapping[Sample, float]) -> Floats:
        joint = wells.cloud.combined(outcomes, {rows[well]: weight for well, weight in weights.items()})
        return ((joint.upper - joint.estimate) / normal_reach(level)) ** 2

    return WellValues(
        names=list(by_name),
        estimates={well: band.estimate[row] for well, row in rows.items()},
        errors={well: errors[row] for well, row in rows.items()},
        level=level,
        joint_variance=joint_variance,
    )


def by_donor(wells: Sequence[Sample]) -> dict[str, Unit]:
    donors: dict[str, Unit] = {}
    for well in wells:
        if well.donor:
            donors.setdefault(well.donor, []).append(well)
    return donors


def sizes(wells: Sequence[Sample]) -> dict[str, int]:
    return {"wells": len(wells), "donors": len(by_donor(wells))}


def units_of(wells: Sequence[Sample]) -> dict[Any, Unit]:
    """The donors if there are several, with a well of no donor as one of its own; otherwise the wells."""
    donors = by_donor(wells)
    if len(donors) < 2:
        return {well: [well] for well in wells}
    return {**donors, **{well: [well] for well in wells if not well.donor}}


def paired_where_possible(weighted: Sequence[tuple[float, list[Sample]]]) -> tuple[list[list[Term]], set[str]]:
    """Arms that have most of their donors in common are paired. Also returns the donors that this leaves out."""
    groups: list[list[Term]] = []
    for weight, wells in weighted:
        term = Term(weight, units_of(wells))
        partners = next((group for group in groups if _pairs_with(term, group)), None)
        if partners is None:
            groups.append([term])
        else:
            partners.append(term)
    paired, left_out = [], set()
    for group in groups:
        common = _common_units(group)
        terms = []
        for weight, units in group:
            left_out |= {key.name if isinstance(key, Sample) else key for key in units if key not in common}
            terms.append(Term(weight, {key: unit for key, unit in units.items() if key in common}))
        paired.append(terms)
    return paired, left_out


def _common_units(terms: list[Term]) -> set[Any]:
    return set(terms[0].units).intersection(*(term.units for term in terms))


def _pairs_with(term: Term, group: list[Term]) -> bool:
    common = len(_common_units([term, *group]))
    return common > 1 and 2 * common >= min(len(term.units), len(group[0].units))
