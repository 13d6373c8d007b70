"""Each series of doses at each harvest: its Hill curves, and the area under its suppression."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.design.arms import Arm, Arms
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay.dose_response import LEAST_DOSES, PARTS, area_weights, hill_curve
from fitting.inference.assay.harvests import Harvest, mean_time
from fitting.inference.assay.well_values import WellValues, by_donor, paired_where_possible, sizes
from fitting.inference.tables.statistics import within_range

Rows = list[dict[str, Any]]

# What gets a dose curve, with the values that it can take. The first that there is leads the report.
_ON_CURVES = {
    "percent_suppression": (-np.inf, 100.0),
    "percent_diluted": (0.0, 100.0),
    "percent_divided": (0.0, 100.0),
    "division_index": (0.0, np.inf),
}


def series_of_doses(arms: Arms, harvest: Harvest) -> Iterator[tuple[Arm, dict[Sample, float]]]:
    """One of each series' arms, and the dose of each of its wells and of its baseline's."""
    for series in dict.fromkeys(arms.each[arm].series for arm in harvest if arms.each[arm].amount > 0):
        own = [arm for arm in harvest if arms.each[arm].series == series and arms.each[arm].amount > 0]
        if len({dose.unit for arm in own if (dose := arms.each[arm].dose)}) == 1:
            own += [arm for arm in harvest if arm == arms.baselines[own[0]]]
            yield arms.each[own[0]], {well: arms.each[arm].amount for arm in own for well in harvest[arm]}


class DoseSeries:
    """`rows` go into dose_response.csv, `areas` into conditions.csv and `of_donors` into donors.csv."""

    def __init__(self, setup: Setup, arms: Arms, harvests: list[Harvest], sources: list[WellValues]) -> None:
        self.rows: Rows = []
        self.areas: Rows = []
        self.of_donors: Rows = []
        self._level = setup.level
        self._faults: dict[str, list[str]] = {"no_effect": [], "outside": []}
        for harvest in harvests:
            for arm, doses in series_of_doses(arms, harvest):
                self._add_series(arm, doses, sources)

    def _add_series(self, arm: Arm, doses: dict[Sample, float], sources: list[WellValues]) -> None:
        is_first, series = True, {"population": arm.population or "", "condition": arm.condition or ""}
        for name, limits in _ON_CURVES.items():
            values = next(source for source in sources if name in source.names)
            own = {well: dose for well, dose in doses.items() if well in values.estimates}
            if name == "percent_suppression":
                self._add_area(series, {well: dose for well, dose in own.items() if dose > 0}, values)
            if len(set(own.values())) < LEAST_DOSES:
                continue
            curve = hill_curve(own, values.of(name), limits, self._level)
            place = series | {"quantity": name}
            time = {"time": mean_time(list(own))}
            self.rows += [
                place | {"parameter": part} | curve.band.at(i)._asdict() | time for i, part in enumerate(PARTS)
            ]
            if is_first:
                self._add_donors_ec50(series, own, values.of(name), name)
                if not curve.is_bracketed:
                    self._faults["outside" if curve.has_effect else "no_effect"].append(
                        arm.series or name.replace("_", " ")
                    )
            is_first = False

    def _add_donors_ec50(
        self, series: dict[str, str], doses: dict[Sample, float], values: dict[Sample, float], name: str
    ) -> None:
        for donor, wells in by_donor(list(doses)).items():
            if len({doses[well] for well in wells}) >= LEAST_DOSES:
                band = hill_curve({well: doses[well] for well in wells}, values, _ON_CURVES[name], self._level).band
                place = {"donor": donor, **series, "dose": np.nan, "time": mean_time(wells)}
                self.of_donors.append(place | {"quantity": f"{name}_ec50"} | band.at(PARTS.index("ec50"))._asdict())

    def _add_area(self, series: dict[str, str], doses: dict[Sample, float], suppression: WellValues) -> None:
        steps = np.unique(list(doses.values()))

        def row(wells: list[Sample]) -> dict[str, Any] | None:
            by_dose = [[well for well in wells if doses[well] == step] for step in steps]
            if len(steps) < 2 or not all(by_dose):
                return None
            band = suppression.band(paired_where_possible(list(zip(area_weights(steps), by_dose)))[0]).at(0)
            place = {**series, "dose": np.nan, "time": mean_time(wells), "quantity": "suppression_auc"}
            return place | within_range("suppression_auc", band)._asdict()

        donors: Rows = [{"donor": who} | own for who, wells in by_donor(list(doses)).items() if (own := row(wells))]
        if overall := row(list(doses)):
            spread = np.std([own["estimate"] for own in donors], ddof=1) if len(donors) > 1 else np.nan
            self.areas.append(overall | sizes(list(doses)) | {"donor_sd": spread})
        self.of_donors += donors

    @property
    def notices(self) -> list[Notice]:
        messages = {
            "outside": "The doses do not determine the EC50 of {}, so at most a bound is given. Widen their range.",
            "no_effect": "The doses show no clear effect on {}, and so do not bracket an EC50.",
        }
        return [
            Notice("ec50_not_bracketed", messages[fault].format(listing(own)))
            for fault, own in self._faults.items()
            if own
        ]
