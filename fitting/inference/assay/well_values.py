"""Numbers that each well has, and their means and contrasts with Student's t over donors or over wells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import well_statistics, within_range
from fitting.inference.uncertainty.ensemble import Band, Tested
from fitting.inference.uncertainty.student import Spread, normal_reach

Unit = list[Sample]  # a donor's wells in one arm, or a single well
_ROUNDING = 1e-9  # what is left where terms cancel, as a baseline does against itself


class Term(NamedTuple):
    """`weight` times the mean over `units`."""

    weight: float
    units: dict[Any, Unit]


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
        return {well: float(own[self.names.index(name)]) for well, own in self.estimates.items()}

    def of_units(self, units: Sequence[Unit]) -> Floats:
        """(unit, quantity)."""
        return np.array([np.mean([self.estimates[well] for well in unit], axis=0) for unit in units])

    def mean(self, wells: list[Sample]) -> Band:
        return self.band([[Term(1.0, units_of(wells))]])

    def rows(self, band: Band) -> list[dict[str, Any]]:
        return [{"quantity": name} | within_range(name, band.at(i))._asdict() for i, name in enumerate(self.names)]

    def band(self, groups: list[list[Term]]) -> Band:
        return self.tested(groups).band

    def tested(self, groups: list[list[Term]]) -> Tested:
        """Of a sum of independent groups. The terms of one group are paired: they have the same units."""
        weights: dict[Sample, float] = {}
        for weight, units in (term for group in groups for term in group):
            weights |= {well: weight / len(units) / len(unit) for unit in units.values() for well in unit}
        terms = np.array([weight * self.estimates[well] for well, weight in weights.items()])
        estimate = terms.sum(axis=0)
        estimate[np.abs(estimate) < _ROUNDING * np.abs(terms).sum(axis=0)] = 0
        counting = np.sum([(weight * self.errors[well]) ** 2 for well, weight in weights.items()], axis=0)
        measured = self.joint_variance(weights) if self.joint_variance else counting

        # A group of one is taken to scatter as the others do.
        counts = np.array([len(group[0].units) for group in groups])
        variances, freedom = [counting * (counts.max() == 1)], [np.inf]
        for group, size in zip(groups, counts):
            if size > 1:
                values = sum(w * self.of_units([units[key] for key in group[0].units]) for w, units in group)
                variances.append(
                    np.var(values, axis=0, ddof=1) / size * np.sum(1 / counts) / np.sum(1 / counts[counts > 1])
                )
                freedom.append(size - 1)
        if self.baselines and len({well.donor for well in weights}) == 1:  # between donors, their spread holds it
            variances.append(np.sum([w * self.baselines[well].errors for well, w in weights.items()], axis=0) ** 2)
            freedom.append(self.baselines[next(iter(weights))].freedom)
        return Spread(np.transpose(variances), np.array(freedom), measured).tested(estimate, self.level)


def fitted_values(wells: Evaluation) -> WellValues:
    """The statistics that follow from the fitted shares."""
    by_name, level = well_statistics(wells), wells.problem.setup.level
    if not wells.problem.setup.scales.unlabelled:
        del by_name["unlabelled_share"]
    outcomes = np.stack(list(by_name.values()), axis=-1)
    rows = {sample: own[0] for sample, own in wells.problem.layout.rows_of.items() if sample.role == "sample"}
    band = wells.cloud.band(outcomes, "real")
    errors = (band.upper - band.estimate) / normal_reach(level)

    def joint_variance(weights: Mapping[Sample, float]) -> Floats:
        joint = wells.cloud.combined(outcomes, {rows[well]: weight for well, weight in weights.items()})
        return ((joint.upper - joint.estimate) / normal_reach(level)) ** 2

    estimates, errors = ({well: by_row[row] for well, row in rows.items()} for by_row in (band.estimate, errors))
    return WellValues(list(by_name), estimates, errors, level, joint_variance=joint_variance)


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
    alone = {well: [well] for well in wells if len(donors) < 2 or not well.donor}
    return alone if len(donors) < 2 else {**donors, **alone}


def paired_where_possible(weighted: Sequence[tuple[float, list[Sample]]]) -> tuple[list[list[Term]], set[str]]:
    """Arms that have most of their donors in common are paired. Also returns the donors that this leaves out."""
    groups: list[list[Term]] = []
    for weight, wells in weighted:
        term = Term(weight, units_of(wells))
        for group in groups:
            common = set(term.units).intersection(*(other.units for other in group))
            if len(common) > 1 and 2 * len(common) >= min(len(term.units), len(group[0].units)):
                group.append(term)
                break
        else:
            groups.append([term])
    left_out = set()
    for group in groups:
        common = set(group[0].units).intersection(*(term.units for term in group))
        left_out |= {getattr(key, "name", key) for term in group for key in term.units if key not in common}
        group[:] = [
            Term(weight, {key: unit for key, unit in units.items() if key in common}) for weight, units in group
        ]
    return groups, left_out
