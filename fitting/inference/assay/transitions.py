"""From a single harvest, the chance that a cell changes its type at each division.

If all types divide and die alike, and change only at division, a generation's make-up is that of the one before after
one more round of changes. With S the share of a type and of all that it turns into, and s that of its source,

    chance at division g = (S_g - S_{g-1}) / s_{g-1}.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, Notice
from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.design.types import by_well, sizes_in
from fitting.experiment import Sample
from fitting.inference.assay.dose_response import LEAST_DOSES, PARTS, hill_curve
from fitting.inference.assay.dose_series import Rows, series_of_doses
from fitting.inference.assay.harvests import Harvest, mean_time
from fitting.inference.assay.well_values import WellValues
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


def check_for_one_harvest(transitions: Sequence[Transition]) -> None:
    """Shares show only net flows, so each type may have one source, and no way back to it."""
    for own in transitions:
        if own.at != "division" or not own.divides:
            raise InputError(
                "transitions: a single harvest gives chances at division, between types that divide alike. Anything "
                "else takes a time course."
            )
        if sum(other.target == own.target for other in transitions) > 1 or own.source in _onwards(
            own.target, transitions
        ):
            raise InputError(
                f"transitions: cells come to '{own.target}' in two ways, or go back from it. A single harvest shows "
                "only the net change, so that takes a time course."
            )


def _onwards(name: str, transitions: Sequence[Transition]) -> set[str]:
    """A type, and all that it turns into."""
    reached = {name}
    for _ in transitions:
        reached |= {own.target for own in transitions if own.source in reached}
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
        message = (
            f"The share of {', '.join(dict.fromkeys(self._falls))} clearly falls from one generation to the next, "
            "which no change of type can do. The types do not divide or die alike, and the chances are biased."
        )
        if not self.chances:
            return [
                Notice(
                    "no_chances",
                    f"No well has {_LEAST_EVENTS} events in two neighbouring generations, to give a chance of change.",
                )
            ]
        return [_ASSUMED, *[Notice("falling_share", message)] * bool(self._falls)]

    def _by_generation(self, transition: Transition) -> dict[int, WellValues]:
        """Each well goes by its sample of the source."""
        is_onwards = np.isin(self._types, list(_onwards(transition.target, self._setup.model.transitions)))
        source = self._types.index(transition.source)

        def chance(pair: Floats) -> Floats:
            """Of (..., 2, type): the events of two generations."""
            shares = pair / pair.sum(axis=-1, keepdims=True)
            return np.diff(shares @ is_onwards)[..., 0] / shares[..., 0, source]

        found: dict[int, tuple[dict[Sample, Floats], dict[Sample, Floats]]] = {}
        for sample, (events, variances) in self._events.items():
            for generation in range(1, len(events)) if sample.population == transition.source else ():
                pair, pair_variances = (
                    events[generation - 1 : generation + 1],
                    variances[generation - 1 : generation + 1],
                )
                if min(pair[0, source], pair[1].sum()) >= _LEAST_EVENTS:
                    slopes = (
                        chance(pair + _NUDGE * np.eye(pair.size).reshape(-1, *pair.shape)) - chance(pair)
                    ) / _NUDGE
                    estimates, errors = found.setdefault(generation, ({}, {}))
                    estimates[sample] = np.atleast_1d(chance(pair))
                    errors[sample] = np.atleast_1d(np.sqrt(slopes**2 @ (pair_variances.ravel() + _IMAGINED)))
        return {
            generation: WellValues(["chance"], *found[generation], self._setup.level) for generation in sorted(found)
        }

    def _add(self, transition: Transition, generation: int, values: WellValues, harvest: Harvest) -> None:
        having = {arm: own for arm, wells in harvest.items() if (own := [w for w in wells if w in values.estimates])}
        for arm, wells in having.items():
            band, place = values.mean(wells).at(0), arm_columns(self._arms.each[arm])
            self._falls += [f"'{transition.target}'"] * bool(band.upper < 0)
            self.chances.append(
                {
                    "from": transition.source,
                    "to": transition.target,
                    "condition": place["condition"],
                    "dose": place["dose"],
                }
                | {"generation": generation, **Band(*np.clip(band, 0, 1))._asdict()}
                | ({"time": mean_time(wells)} if self._has_harvests else {})
            )
        for arm_of_series, doses in series_of_doses(self._arms, having):
            if len(set(doses.values())) >= LEAST_DOSES:
                band = hill_curve(doses, values.of("chance"), (0.0, 1.0), self._setup.level).band
                place = {"population": transition.source, "condition": arm_of_series.condition or ""}
                place["quantity"] = f"chance_of_{transition.target}_at_division_{generation}"
                self.curves += [
                    place | {"parameter": part, **band.at(index)._asdict(), "time": mean_time(list(doses))}
                    for index, part in enumerate(PARTS)
                ]

    def _shares(self, harvest: Harvest) -> Rows:
        """Of each condition's wells, pooled."""
        rows = []
        for arm, wells in harvest.items():
            if self._arms.each[arm].population == self._types[0]:
                events = np.sum([self._events[well][0] for well in wells], axis=0)
                place = arm_columns(self._arms.each[arm]) | {"time": mean_time(wells)}
                rows += [
                    place | {"population": name, "generation": generation, "share": own / events.sum()}
                    for generation, by_type in enumerate(events)
                    for name, own in zip(self._types, by_type)
                ]
        return rows


def _events_by_type(setup: Setup, generations: pd.DataFrame, types: list[str]) -> dict[Sample, tuple[Floats, Floats]]:
    """For every sample, its whole well's events (generation, type), and their variances, to which overlaps add."""
    tables = {
        name: generations.pivot(index="sample", columns="generation", values=name).fillna(0.0)
        for name in ("fraction", "fraction_lower", "fraction_upper")
    }
    errors = (tables["fraction_upper"] - tables["fraction_lower"]) / 2 / normal_reach(setup.level)
    found: dict[Sample, tuple[Floats, Floats]] = {}
    for well in by_well(setup.experiment.samples):
        events, variances = np.zeros((2, errors.shape[1], len(types)))
        for name, size in sizes_in(well).items():
            if name in types:
                column, sample = types.index(name), well[name]
                events[:, column] = size * tables["fraction"].loc[sample.name]
                variances[:, column] = (size * errors.loc[sample.name]) ** 2 * setup.has_label
        found |= dict.fromkeys(well.values(), (events, np.maximum(events, variances)))
    return found
