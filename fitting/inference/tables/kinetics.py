"""What a kinetic model says about the arms and their donors: derived quantities, contrasts, curves, predictions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from fitting.base.arrays import Mask
from fitting.base.errors import Notice
from fitting.design.dose_curves import CURVE_PARTS
from fitting.inference.checks.design import dose_notices, replication_notices
from fitting.inference.checks.generation_zero import numbering_notices
from fitting.inference.checks.numerics import prediction_notices
from fitting.inference.tables.contrasts import compared_times, division_contrasts, quantity_contrasts
from fitting.inference.tables.counts import counted_table, free_shares, measured_statistics
from fitting.inference.tables.curves import curves_table
from fitting.inference.tables.entries import Entry, entry, in_user_units
from fitting.inference.tables.evaluation import (
    Evaluation,
    course_hours,
    evaluate_courses,
    evaluate_wells,
    unmeasured_problem,
)
from fitting.inference.tables.findings import Findings, arm_columns
from fitting.inference.tables.quantities import (
    Quantity,
    derived_names,
    derived_quantities,
    fluxes_are_known,
    parameter_quantities,
)
from fitting.inference.tables.samples import generations_table, peaks_table, statistics_table
from fitting.inference.tables.transitions import (
    OF_A_TYPE,
    is_listed_elsewhere,
    is_repeat,
    misgating_notices,
    transitions_table,
    types_table,
)
from fitting.inference.uncertainty.ec50 import ec50_of_slot
from fitting.inference.uncertainty.ensemble import Band, Cloud, Ensemble, centre
from fitting.objective.problem import Problem

_NO_FLUXES = Notice(
    "no_rates",
    "Cells die in this model, which gives only the living ones. That does not determine when founders divided, so "
    "the rates and the times of division are left out. Give the Population its `rates`.",
)


_KEPT_ON_A_CURVE = ("unit", "description", "stage", "donor_mean", "donor_sd")  # of the entry at dose 0


class Cultures:
    """The typical donor of each arm, and every real one, until the last harvest."""

    def __init__(self, problem: Problem, ensemble: Ensemble) -> None:
        self.problem, self.layout, self.unit = problem, problem.layout, problem.setup.unit
        self._borrowed = self.layout.borrowed
        self.hours = course_hours(float(problem.observed.horizon))
        self.cloud = ensemble.at(self.layout.arm_design, self.layout.arms.donors)
        self.courses = evaluate_courses(problem, self.cloud.members, self.hours)
        self.derived = derived_quantities(derived_names(problem, self.courses), self.courses)
        self._donor_cloud: Cloud | None = None
        if self.layout.donor_cultures and not problem.setup.least_squares:
            self._donor_cloud = ensemble.at(self.layout.donor_design)

    @property
    def _in_every_arm(self) -> Mask:
        """By local value: neither an optional part that some arm lacks, nor borrowed from another arm."""
        is_hidden = np.array([slot.hidden for slot in self.layout.slots])
        is_borrowed = np.array([name in self._borrowed for name in self.layout.local])
        return ~is_hidden[self.layout.arm_design.base].any(axis=0) & ~is_borrowed

    @cached_property
    def parameters(self) -> dict[str, Quantity]:
        """Those that differ between arms."""
        design = self.layout.arm_design
        differs = (design.base != design.base[0]).any(axis=0) | (design.dose > 0).any(axis=0)
        is_free = self.layout.slots.free[design.terms].any(axis=(0, 2))
        return parameter_quantities(self.problem, self.cloud.members, differs & is_free & self._in_every_arm)

    @cached_property
    def of_donors(self) -> dict[str, Quantity]:
        """What differs between donors; a point is one of `donor_cultures`."""
        if self._donor_cloud is None:
            return {}
        slots, design, members = self.layout.slots, self.layout.donor_design, self._donor_cloud.members
        differs = slots.where("population")[design.base[0]] & slots.free[design.effects].any(axis=(0, 2))
        differs &= self._in_every_arm
        derived = derived_quantities(list(self.derived), evaluate_courses(self.problem, members, self.hours))
        return derived | parameter_quantities(self.problem, members, differs)

    def donor_spread(self, name: str, arm: int) -> Entry:
        """The plain mean and the standard deviation of the donors' own values."""
        points = [point for point, culture in enumerate(self.layout.donor_cultures) if culture.arm == arm]
        if self._donor_cloud is None or name not in self.of_donors or len(points) < 2:
            return {}
        outcomes, meaning = self.of_donors[name]
        by_donor, in_hours = outcomes[:, points], self.unit.in_hours(meaning.unit)
        return {
            "donor_mean": float(centre(self._donor_cloud, by_donor.mean(axis=1))) / in_hours,
            "donor_sd": float(centre(self._donor_cloud, by_donor.std(axis=1, ddof=1))) / in_hours,
        }

    def donors_table(self) -> pd.DataFrame:
        assert self._donor_cloud is not None
        rows = []
        for name, (outcomes, meaning) in self.of_donors.items():
            band = self._donor_cloud.band(outcomes, meaning.kind)
            for point, culture in enumerate(self.layout.donor_cultures):
                place = {"donor": culture.donor} | arm_columns(self.layout.arms.each[culture.arm])
                rows.append(
                    place | {"time": np.nan, "quantity": name} | in_user_units(band.at(point), meaning.unit, self.unit)
                )
        return pd.DataFrame(rows)

    def derived_entries(self) -> dict[str, Entry]:
        names, entries = self.layout.arms.names, {}
        for name, (outcomes, meaning) in self.derived.items():
            band = self.cloud.band(outcomes, meaning.kind)
            if self.problem.setup.has_types and name not in OF_A_TYPE:
                meaning = meaning._replace(description=f"{meaning.description}; of all types together")
            for arm, owner in enumerate(names):
                key = name if len(names) == 1 else f"{name}[{owner}]"
                spread = self.donor_spread(name, arm)
                entries[key] = entry(band.at(arm), meaning.unit, self.unit, meaning.description, **spread)
        return entries

    def parameter_entries(self, by_slot: dict[int, Entry]) -> dict[str, Entry]:
        """A parameter that differs is listed for every arm, even where arms share it or a dose curve gives it."""
        entries: dict[str, Entry] = {}
        for column, name in enumerate(self.layout.local):
            if name not in self._borrowed:
                entries |= self._entries_by_arm(column, by_slot)
        listed = set(self.layout.arm_design.base.ravel().tolist())
        return entries | {self.layout.slots[slot].name: by_slot[slot] for slot in by_slot if slot not in listed}

    def _entries_by_arm(self, column: int, by_slot: dict[int, Entry]) -> dict[str, Entry]:
        """Of one local value. There is a single entry if all arms share it."""
        name, design = self.layout.local[column], self.layout.arm_design
        base, is_dosed = design.base[:, column], design.dose[:, column] > 0
        is_shared = (base == base[0]).all() and not is_dosed.any()
        on_curve = None
        if is_dosed.any():
            on_curve = self.cloud.band(self.parameters[name].outcomes, self.parameters[name].meaning.kind)
        owners = self.layout.arms.names[:1] if is_shared else self.layout.arms.names
        entries = {}
        for arm, owner in enumerate(owners):
            is_tied = self.layout.slots[base[arm]].parameter.name != name  # it then goes by the other's name
            if base[arm] not in by_slot or is_tied:
                continue
            arm_entry = by_slot[base[arm]] | self.donor_spread(name, arm)
            if on_curve is not None and is_dosed[arm]:
                arm_entry = {key: arm_entry[key] for key in _KEPT_ON_A_CURVE if key in arm_entry}
                arm_entry |= in_user_units(on_curve.at(arm), self.parameters[name].meaning.unit, self.unit)
                arm_entry |= {"standard_error": None, "status": "from_dose_curve"}
            entries[name if is_shared else f"{name}[{owner}]"] = arm_entry
            if name == "founders":  # on its own, the name stands for the reference's
                entries.setdefault(name, arm_entry)
        return entries

    def dose_response_table(self, by_slot: dict[int, Entry]) -> pd.DataFrame:
        design, rows = self.layout.arm_design, {}
        for arm, column in zip(*np.nonzero(design.dose)):
            dosed_arm, name = self.layout.arms.each[arm], self.layout.local[column]
            if name in self._borrowed or is_listed_elsewhere(self.problem, name, arm):
                continue
            for part, slot in zip(("bottom", *CURVE_PARTS), [design.base[arm, column], *design.curve[arm, column]]):
                band = Band(*(by_slot[slot][field] for field in Band._fields))
                if part == "ec50":
                    band = ec50_of_slot(design, slot, by_slot[slot])
                elif by_slot[slot]["status"] == "not_determined":
                    band = Band(band.estimate, np.nan, np.nan)
                place = {
                    "population": dosed_arm.population or "",
                    "condition": dosed_arm.condition or "",
                    "quantity": name,
                    "parameter": part,
                }
                rows[dosed_arm.series, name, part] = place | band._asdict()
        return pd.DataFrame(list(rows.values()))


def kinetic_findings(
    cultures: Cultures, wells: Evaluation, ensemble: Ensemble, by_slot: dict[int, Entry], predict: Sequence[float]
) -> Findings:
    problem, layout, setup = cultures.problem, cultures.layout, cultures.problem.setup
    unmeasured = [
        evaluate_wells(unmeasured_problem(wells.problem, time), ensemble, layout.arms.donors)
        for time in dict.fromkeys(predict)
    ]
    free = {"free_fraction": free_shares(wells)} if setup.has_label and setup.scales.resolved else {}
    tables = {
        "statistics": statistics_table(wells).assign(**measured_statistics(wells, free.get("free_fraction"))),
        "generations": generations_table(wells, in_events=False, **free),
        "curves": _curves(cultures, ensemble, max(map(setup.hours, predict), default=0.0)),
    }
    if setup.has_label:
        tables["peaks"] = pd.concat(map(peaks_table, [wells, *unmeasured]), ignore_index=True)
    else:
        tables["fitted_counts"] = counted_table(wells)
    if unmeasured:
        tables["predictions"] = pd.concat(map(generations_table, unmeasured), ignore_index=True)
    tables |= _design_tables(cultures, by_slot, predict)
    notices = [
        *numbering_notices(wells),
        *replication_notices(setup, layout.arms),
        *dose_notices(layout, by_slot),
        *prediction_notices(unmeasured),
    ]
    if not fluxes_are_known(problem, cultures.courses):
        notices.append(_NO_FLUXES)
    parameters = cultures.parameter_entries(by_slot)
    notices += misgating_notices(parameters)
    return Findings(layout.arms, parameters, tables, _contrasts(cultures, predict), notices, cultures.derived_entries())


def _design_tables(cultures: Cultures, by_slot: dict[int, Entry], predict: Sequence[float]) -> dict[str, pd.DataFrame]:
    """Those of donors, doses and types, where the experiment has them."""
    problem, layout = cultures.problem, cultures.layout
    tables = {}
    if layout.donor_cultures and not problem.setup.least_squares:
        tables["donors"] = cultures.donors_table()
    if layout.arm_design.dose.any():
        tables["dose_response"] = cultures.dose_response_table(by_slot)
    if problem.setup.has_types:
        tables["transitions"] = transitions_table(problem, cultures.cloud, cultures.courses.cells)
        tables["types"] = _types(cultures, predict)
    return tables


def _types(cultures: Cultures, predict: Sequence[float]) -> pd.DataFrame:
    """As in `_curves`, times beyond the last harvest come from a run of their own."""
    problem, cloud = cultures.problem, cultures.cloud
    times = compared_times(problem, predict)
    frames = [types_table(problem, cloud, cultures.courses.cells, cultures.hours, times)]
    if later := sorted(set(predict) - set(times)):
        hours = course_hours(problem.setup.hours(later[-1]))
        frames.append(types_table(problem, cloud, evaluate_courses(problem, cloud.members, hours).cells, hours, later))
    return pd.concat(frames, ignore_index=True)


def _contrasts(cultures: Cultures, predict: Sequence[float]) -> list[Entry]:
    problem = cultures.problem
    contrasts = quantity_contrasts(problem, cultures.cloud, cultures.derived | cultures.parameters)
    contrasts += division_contrasts(problem, cultures.cloud, cultures.courses.cells, cultures.hours, predict)
    if not problem.setup.has_types:
        return contrasts
    return [
        contrast
        for contrast in contrasts
        if not is_repeat(problem, contrast["name"], contrast["condition"], contrast["reference"])
    ]


def _curves(cultures: Cultures, ensemble: Ensemble, last_predicted: float) -> pd.DataFrame:
    """Beyond the last harvest they go on from a run of their own, whose coarser grid changes nothing before it."""
    problem, layout, frames = cultures.problem, cultures.layout, []
    last_measured = problem.setup.origin + cultures.hours[-1] / problem.setup.unit.hours
    for arm, donors in enumerate(layout.arms.donors):
        cloud = ensemble.at(layout.arm_design.at([arm]), [donors])
        courses = evaluate_courses(problem, cloud.members, cultures.hours)
        frames.append(curves_table(problem, cloud, courses, cultures.hours, arm))
        if last_predicted > cultures.hours[-1]:
            hours = course_hours(last_predicted)
            later = curves_table(problem, cloud, evaluate_courses(problem, cloud.members, hours), hours, arm)
            frames.append(later[later["time"] > last_measured])
    return pd.concat(frames, ignore_index=True)
