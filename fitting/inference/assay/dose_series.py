"""Each series of doses at each harvest: its Hill curves, and the area under its suppression."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.design.arms import Arm, Arms
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay.dose_response import LEAST_DOSES, PARTS, Curve, area_weights, hill_curve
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
    by_series: dict[str | None, list[int]] = {}
    for arm in harvest:
        if arms.each[arm].amount > 0:
            by_series.setdefault(arms.each[arm].series, []).append(arm)
    for members in by_series.values():
        doses = [arms.each[arm].dose for arm in members]
        if len({dose.unit for dose in doses if dose}) != 1:
            continue
        baseline = arms.baselines[members[0]]
        if baseline is not None and baseline in harvest:
            members.append(baseline)
        yield arms.each[members[0]], {well: arms.each[arm].amount for arm in members for well in harvest[arm]}


def curve_rows(place: dict[str, Any], curve: Curve, time: float) -> Rows:
    """A row of dose_response.csv for each part."""
    return [
        place | {"parameter": part, **curve.band.at(index)._asdict(), "time": time} for index, part in enumerate(PARTS)
    ]


class DoseSeries:
    """`rows` go into dose_response.csv, `areas` into conditions.csv and `of_donors` into donors.csv."""

    def __init__(self, setup: Setup, arms: Arms, harvests: list[Harvest], sources: list[WellValues]) -> None:
        self.rows: Rows = []
        self.areas: Rows = []
        self.of_donors: Rows = []
        self._level = setup.level
        self._without_effect: list[str] = []
        self._beyond_the_doses: list[str] = []
        for harvest in harvests:
            for arm, doses in series_of_doses(arms, harvest):
                self._add_series(arm, doses, sources)

    def _add_series(self, arm: Arm, doses: dict[Sample, float], sources: list[WellValues]) -> None:
        series = {"population": arm.population or "", "condition": arm.condition or ""}
        is_leading = True
        for name, limits in _ON_CURVES.items():
            values = next(source for source in sources if name in source.names)
            measured = {well: dose for well, dose in doses.items() if well in values.estimates}
            if name == "percent_suppression":
                self._add_area(series, {well: dose for well, dose in measured.items() if dose > 0}, values)
            if len(set(measured.values())) < LEAST_DOSES:
                continue
            curve = hill_curve(measured, values.of(name), limits, self._level)
            self.rows += curve_rows(series | {"quantity": name}, curve, mean_time(list(measured)))
            if is_leading:
                self._add_donors_ec50(series, measured, values.of(name), name)
                title = arm.series or name.replace("_", " ")
                if not curve.has_effect:
                    self._without_effect.append(title)
                elif not curve.is_bracketed:
                    self._beyond_the_doses.append(title)
            is_leading = False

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

        def area_row(wells: list[Sample]) -> dict[str, Any] | None:
            by_dose = [[well for well in wells if doses[well] == step] for step in steps]
            if len(steps) < 2 or not all(by_dose):
                return None
            groups, _ = paired_where_possible(list(zip(area_weights(steps), by_dose)))
            place = {**series, "dose": np.nan, "time": mean_time(wells), "quantity": "suppression_auc"}
            return place | within_range("suppression_auc", suppression.band(groups).at(0))._asdict()

        donor_rows: Rows = []
        for donor, wells in by_donor(list(doses)).items():
            if row := area_row(wells):
                donor_rows.append({"donor": donor} | row)
        if overall := area_row(list(doses)):
            spread = np.std([row["estimate"] for row in donor_rows], ddof=1) if len(donor_rows) > 1 else np.nan
            self.areas.append(overall | sizes(list(doses)) | {"donor_sd": spread})
        self.of_donors += donor_rows

    @property
    def notices(self) -> list[Notice]:
        messages = []
        if self._without_effect:
            messages.append(
                f"The doses show no clear effect on {listing(self._without_effect)}, and so do not bracket an EC50."
            )
        if self._beyond_the_doses:
            messages.append(
                f"The doses do not determine the EC50 of {listing(self._beyond_the_doses)}, so at most a bound is "
                "given. Widen their range."
            )
        return [Notice("ec50_not_bracketed", message) for message in messages]
