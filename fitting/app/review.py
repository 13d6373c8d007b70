"""A run's wells beside the sheet's rows: their values, their fellows, and where generation 0 lies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from fitting.app.project import Project
from fitting.app.runs import Run
from fitting.app.sheet import Sheet
from fitting.base.errors import InputError
from fitting.results.arms import populations
from fitting.results.quantity_names import well_columns
from fitting.results.well_names import culture_and_time, well_titles

_MOST_REPLICATES = 3  # that are shown beside a well: one line of pictures


@dataclass(frozen=True, eq=False)
class ReviewedWell:
    key: str
    title: str
    sample: Mapping[str, Any]  # as the result has it; empty if the run did not analyse it
    row: int | None  # of today's sheet
    reason: str | None  # why that row is left out
    flags: str


class Review:
    def __init__(self, project: Project, run: Run) -> None:
        self.result = run.result
        self.populations = populations(self.result)
        chosen = project.place.population
        self.population = chosen if chosen in self.populations else next(iter(self.populations), None)
        self._statistics = self.result.statistics.set_index("sample")
        if project.table:
            self.wells = self._analysed_wells(rows={}, reasons=[])
        else:
            sheet = project.sheet
            rows = _rows_of_samples(project, run)
            self.wells = self._analysed_wells(rows, sheet.reasons) + _other_wells(sheet, set(rows.values()))

    def _analysed_wells(self, rows: Mapping[str, int], reasons: Sequence[str | None]) -> list[ReviewedWell]:
        titles = well_titles(self.result.record)
        wells = []
        for sample in self.result.record["samples"]:
            if sample.get("population") not in (None, self.population):
                continue
            name = sample["name"]
            row = rows.get(name)
            key = name if row is None else f"row {row}"
            reason = None if row is None else reasons[row]
            wells.append(ReviewedWell(key, titles[name], sample, row, reason, self._flags(sample)))
        return wells

    def _flags(self, sample: Mapping[str, Any]) -> str:
        flags = self._statistics["flags"].get(sample["name"], "") if "flags" in self._statistics else ""
        return "left out by the fit as failed" if sample.get("failed") else flags.replace("_", " ")

    @property
    def statistics(self) -> dict[str, str]:
        has_misfit = any(well.sample.get("cdf_distance") is not None for well in self.wells)
        misfit = {"misfit": "Misfit (%)"} if has_misfit else {}
        return misfit | well_columns(self.result) | {"events": "Events"}

    def value(self, well: ReviewedWell, statistic: str) -> float:
        """A fit's statistic is the model's, and the same in all replicates; so the well's own comes first."""
        sample = well.sample
        if statistic == "misfit" and sample.get("cdf_distance") is not None:
            return 100 * max(sample["cdf_distance"] - sample["events"] ** -0.5, 0)  # less what chance gives
        if statistic == "events":
            return sample.get("events", np.nan)
        for column in (f"measured_{statistic}", statistic):
            if column in self._statistics:
                return float(self._statistics[column].get(sample.get("name"), np.nan))
        return np.nan

    @property
    def most_doubtful_first(self) -> list[ReviewedWell]:
        def doubt(well: ReviewedWell) -> tuple[bool, bool, float]:
            return bool(well.sample.get("failed")), bool(well.flags), np.nan_to_num(self.value(well, "misfit"))

        return sorted((well for well in self.wells if well.sample), key=doubt, reverse=True)

    def described(self, well: ReviewedWell) -> str:
        words = culture_and_time(well.sample, self.result.record["time_unit"]) if well.sample else ""
        if not words or well.title.startswith(words):
            return well.title
        return f"{well.title.removesuffix(f', {self.population}')}: {words}"

    def fellows(self, well: ReviewedWell) -> list[tuple[str, ReviewedWell]]:
        """Its replicates and its controls, each with what it is to this well."""
        if not well.sample:
            return []
        replicates = self._like(well, "role", "donor", "time", "arms", "condition", "dose")
        kinds = dict.fromkeys(replicates[:_MOST_REPLICATES], "Replicate")
        for kind, candidates in (self._undivided_fellows(well), self._reference_fellows(well)):
            if candidates:
                kinds.setdefault(candidates[0], kind)
        return [(kind, fellow) for fellow, kind in kinds.items()]

    def _undivided_fellows(self, well: ReviewedWell) -> tuple[str, list[ReviewedWell]]:
        controls = self._like(well, "donor", "condition", role="undivided") or self._like(
            well, "donor", role="undivided"
        )
        if controls:
            return "Undivided control", controls
        origin = self.result.record["origin"]
        founders = self._like(well, "donor", "condition", role="sample", time=origin)
        return "At the origin", founders or self._like(well, "donor", condition=None, time=origin)

    def _reference_fellows(self, well: ReviewedWell) -> tuple[str, list[ReviewedWell]]:
        """From the baseline of the well's arm, or else from the first arm."""
        arms = [arm for arm in self.result.record["arms"] if arm.get("population") == well.sample.get("population")]
        baseline = next((arm.get("baseline") for arm in arms if [arm["name"]] == well.sample.get("arms")), None)
        if baseline:
            return "Baseline", self._like(well, "role", "donor", "time", arms=[baseline])
        return "Reference", self._like(well, "role", "donor", "time", arms=[arm["name"] for arm in arms[:1]])

    def _like(self, well: ReviewedWell, *shared: str, **stated: Any) -> list[ReviewedWell]:
        """Other wells with its values of the `shared` fields, and the `stated` values; the nearest in time first."""
        wanted = {key: well.sample.get(key) for key in shared} | stated

        def matches(candidate: ReviewedWell) -> bool:
            return all(candidate.sample.get(key) == value for key, value in wanted.items())

        alike = [
            candidate for candidate in self.wells if candidate.sample and candidate is not well and matches(candidate)
        ]
        return sorted(alike, key=lambda fellow: abs(_time_of(fellow.sample) - _time_of(well.sample)))

    def generation_0(self, donor: str | None) -> float:
        """Its fluorescence in the donor's first harvest after the origin, which is what a model file states."""
        peaks = self.result.tables["peaks"]
        peaks = peaks[peaks["sample"].isin(self._first_harvest(donor)) & np.isfinite(peaks["upper"] - peaks["lower"])]
        centres = (peaks["lower"] + peaks["upper"]) / 2
        events_by_generation = peaks.filter(regex=r"^generation_\d").fillna(0)
        # The first generation that has events gives its median, doubled for each of its divisions.
        for generation, (_, events) in enumerate(events_by_generation.items()):
            if events.sum() > 1:
                return 2.0**generation * float(np.quantile(centres, 0.5, weights=events, method="inverted_cdf"))
        raise InputError("This run shows no peak of that donor to count from.")

    def _first_harvest(self, donor: str | None) -> list[str]:
        """The names of its samples. It is the first after the origin, if the donor has such a one."""
        samples = [well.sample for well in self.wells]
        cultures = [sample for sample in samples if sample.get("role") == "sample" and sample.get("donor") == donor]
        cultures = [sample for sample in cultures if _time_of(sample) > self.result.record["origin"]] or cultures
        first_time = min(map(_time_of, cultures), default=0)
        return [sample["name"] for sample in cultures if _time_of(sample) == first_time]


def _time_of(sample: Mapping[str, Any]) -> float:
    return sample["time"] or 0


def _other_wells(sheet: Sheet, analysed_rows: Collection[int]) -> list[ReviewedWell]:
    """The sheet's rows that the run did not analyse."""
    wells = []
    for row, cells in enumerate(sheet.table.rows):
        if row not in analysed_rows:
            title = PurePosixPath(cells[sheet.file_column].replace("\\", "/")).stem
            wells.append(ReviewedWell(f"row {row}", title, sample={}, row=row, reason=sheet.reasons[row], flags=""))
    return wells


def _rows_of_samples(project: Project, run: Run) -> dict[str, int]:
    """The row of today's sheet for each of the run's samples that has one. A well's populations share its row."""
    rows_by_name = _rows_by_name(project, run)
    rows = {}
    for sample in run.result.record["samples"]:
        name = sample["name"]
        well_name = name if name in rows_by_name else name.removesuffix(f", {sample.get('population')}")
        if well_name in rows_by_name:
            rows[name] = rows_by_name[well_name]
    return rows


def _rows_by_name(project: Project, run: Run) -> dict[str, int]:
    """Today's rows, by the names that their wells had in the run."""
    today = project.sheet
    rows = {today.identity(row): row for row in range(len(today.table.rows))}
    identities = {}
    for sheet in _possible_sheets(project, run):
        for row, sheet_row in sheet.reading.rows.items():
            identities[sheet_row.fields["name"]] = sheet.identity(row)
    return {name: rows[identity] for name, identity in identities.items() if identity in rows}


def _possible_sheets(project: Project, run: Run) -> list[Sheet]:
    """The sheet that the run was given. If that was not kept: today's, with and without its exclusions."""
    today, path = project.sheet, project.sheet_file.path
    text = run.inputs.texts.get(path.name) if run.inputs else None
    if not text:
        every_row = range(len(today.reasons))
        return [today, Sheet(today.with_reason(every_row, reason=""), path)]
    return [today if text == project.sheet_file.text else Sheet(text, path)]
