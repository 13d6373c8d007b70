"""From a single harvest, the chance that a cell changes its type at each division.

If all types divide and die alike, and change only at division, a generation's make-up is that of the one before after
one more round of changes. With S the share of a type and of all that it turns into, and s that of its source,

    chance at division g = (S_g - S_{g-1}) / s_{g-1}.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, Notice
from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.design.types import by_well, sizes_in
from fitting.experiment import Sample
from fitting.inference.assay.dose_response import LEAST_DOSES, hill_curve
from fitting.inference.assay.dose_series import Rows, curve_rows, series_of_doses
from fitting.inference.assay.harvests import Harvest, mean_time
from fitting.inference.assay.well_values import Measurement, WellValues, measured_values
from fitting.inference.tables.findings import arm_columns
from fitting.inference.uncertainty.ensemble import Band
from fitting.inference.uncertainty.student import normal_reach
from fitting.models.transitions import Transition, types_of

_LEAST_EVENTS = 30  # of a generation in a well
_IMAGINED = 1.0  # events of each type, which keep an error where there are none
_NUDGE = 1e-4  # events
_ASSUMED = Notice(
    "transitions_assume",
    "The chances of changing type assume that all types divide and die alike, and that cells change only as they "
    "divide. A type that divides faster is missed early, and overrated late. A time course needs neither.",
)


class _Events(NamedTuple):
    """Of a whole well. Both are (generation, type)."""

    counts: Floats
    variances: Floats  # those of counting, or more where peaks overlap


def check_for_one_harvest(transitions: Sequence[Transition]) -> None:
    """Shares show only net flows, so each type may have one source, and no way back to it."""
    for transition in transitions:
        if transition.at != "division" or not transition.divides:
            raise InputError(
                "transitions: a single harvest gives chances at division, between types that divide alike. Anything "
                "else takes a time course."
            )
        ways_in = sum(other.target == transition.target for other in transitions)
        if ways_in > 1 or transition.source in _onwards(transition.target, transitions):
            raise InputError(
                f"transitions: cells come to '{transition.target}' in two ways, or go back from it. A single harvest "
                "shows only the net change, so that takes a time course."
            )


def _onwards(name: str, transitions: Sequence[Transition]) -> set[str]:
    """A type, and all that it turns into."""
    reached = {name}
    for _ in transitions:
        reached |= {transition.target for transition in transitions if transition.source in reached}
    return reached


class AssayTransitions:
    """`chances` go into transitions.csv, `shares` into types.csv and `curves` into dose_response.csv."""

    def __init__(self, setup: Setup, arms: Arms, harvests: list[Harvest], generations: pd.DataFrame) -> None:
        self._setup, self._arms, self._types = setup, arms, types_of(setup.model.transitions)
        self._events = _events_by_type(setup, generations, self._types)
        self.chances: Rows = []
        self.curves: Rows = []
        self.shares = [row for harvest in harvests for row in self._shares(harvest)]
        self._has_harvests = len(harvests) > 1
        self._falls: list[str] = []
        for transition in setup.model.transitions:
            for generation, values in self._by_generation(transition).items():
                for harvest in harvests:
                    self._add(transition, generation, values, harvest)

    @property
    def notices(self) -> list[Notice]:
        if not self.chances:
            message = f"No well has {_LEAST_EVENTS} events in two neighbouring generations, to give a chance of change."
            return [Notice("no_chances", message)]
        if not self._falls:
            return [_ASSUMED]
        message = (
            f"The share of {', '.join(dict.fromkeys(self._falls))} clearly falls from one generation to the next, "
            "which no change of type can do. The types do not divide or die alike, and the chances are biased."
        )
        return [_ASSUMED, Notice("falling_share", message)]

    def _by_generation(self, transition: Transition) -> dict[int, WellValues]:
        """Each well goes by its sample of the source."""
        is_onwards = np.isin(self._types, list(_onwards(transition.target, self._setup.model.transitions)))
        source = self._types.index(transition.source)
        measured: dict[int, dict[Sample, Measurement]] = {}
        for sample, events in self._events.items():
            if sample.population != transition.source:
                continue
            for generation in range(1, len(events.counts)):
                neighbours = slice(generation - 1, generation + 1)
                pair = _Events(events.counts[neighbours], events.variances[neighbours])
                if min(pair.counts[0, source], pair.counts[1].sum()) >= _LEAST_EVENTS:
                    measured.setdefault(generation, {})[sample] = _chance(pair, source, is_onwards)
        return {
            generation: measured_values(["chance"], measured[generation], self._setup.level)
            for generation in sorted(measured)
        }

    def _add(self, transition: Transition, generation: int, values: WellValues, harvest: Harvest) -> None:
        with_values = values.present_in(harvest)
        for arm, wells in with_values.items():
            band = values.mean(wells).at(0)
            if band.upper < 0:
                self._falls.append(f"'{transition.target}'")
            place = arm_columns(self._arms.each[arm])
            row = {
                "from": transition.source,
                "to": transition.target,
                "condition": place["condition"],
                "dose": place["dose"],
                "generation": generation,
                **Band(*np.clip(band, 0, 1))._asdict(),
            }
            if self._has_harvests:
                row["time"] = mean_time(wells)
            self.chances.append(row)
        for arm_of_series, doses in series_of_doses(self._arms, with_values):
            if len(set(doses.values())) >= LEAST_DOSES:
                curve = hill_curve(doses, values.of("chance"), limits=(0.0, 1.0), level=self._setup.level)
                place = {
                    "population": transition.source,
                    "condition": arm_of_series.condition or "",
                    "quantity": f"chance_of_{transition.target}_at_division_{generation}",
                }
                self.curves += curve_rows(place, curve, mean_time(list(doses)))

    def _shares(self, harvest: Harvest) -> Rows:
        """Of each condition's wells, pooled."""
        rows = []
        for arm, wells in harvest.items():
            if self._arms.each[arm].population != self._types[0]:
                continue
            events = np.sum([self._events[well].counts for well in wells], axis=0)
            place = arm_columns(self._arms.each[arm]) | {"time": mean_time(wells)}
            for generation, shares in enumerate(events / events.sum()):
                for name, share in zip(self._types, shares):
                    rows.append(place | {"population": name, "generation": generation, "share": share})
        return rows


def _chance(pair: _Events, source: int, is_onwards: Mask) -> Measurement:
    """From the events of two neighbouring generations."""

    def chance_of(counts: Floats) -> Floats:
        shares = counts / counts.sum(axis=-1, keepdims=True)
        return np.diff(shares @ is_onwards)[..., 0] / shares[..., 0, source]

    estimate = chance_of(pair.counts)
    nudges = _NUDGE * np.eye(pair.counts.size).reshape(-1, *pair.counts.shape)
    slopes = (chance_of(pair.counts + nudges) - estimate) / _NUDGE
    error = np.sqrt(slopes**2 @ (pair.variances.ravel() + _IMAGINED))
    return Measurement(np.atleast_1d(estimate), np.atleast_1d(error))


def _events_by_type(setup: Setup, generations: pd.DataFrame, types: list[str]) -> dict[Sample, _Events]:
    """For every sample, those of its whole well."""
    tables = {
        name: generations.pivot(index="sample", columns="generation", values=name).fillna(0.0)
        for name in ("fraction", "fraction_lower", "fraction_upper")
    }
    errors = (tables["fraction_upper"] - tables["fraction_lower"]) / 2 / normal_reach(setup.level)
    by_sample: dict[Sample, _Events] = {}
    for well in by_well(setup.experiment.samples):
        counts, variances = np.zeros((2, errors.shape[1], len(types)))
        for name, size in sizes_in(well).items():
            if name in types:
                column, sample = types.index(name), well[name]
                counts[:, column] = size * tables["fraction"].loc[sample.name]
                if setup.has_label:
                    variances[:, column] = (size * errors.loc[sample.name]) ** 2
        by_sample |= dict.fromkeys(well.values(), _Events(counts, np.maximum(counts, variances)))
    return by_sample
