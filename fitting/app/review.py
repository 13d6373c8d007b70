"""A run's wells beside the sheet's rows: their values, their fellows, and where generation 0 lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from fitting.app.project import Project
from fitting.app.runs import Run
from fitting.app.sheet import Sheet
from fitting.base.errors import InputError
from fitting.results.summary import populations, well_columns
from fitting.results.well_names import culture_and_time, well_titles

_MOST_REPLICATES = 3


@dataclass(frozen=True, eq=False)
class Well:
    key: str
    title: str
    sample: Mapping[str, Any]  # as the result has it; empty if the run did not analyse it
    row: int | None  # of today's sheet
    reason: str | None  # why that row is left out
    flags: str


class Review:
    def __init__(self, project: Project, run: Run) -> None:
        self.result = result = run.result
        self.populations = populations(result)
        chosen = project.place.population
        self.population = chosen if chosen in self.populations else next(iter(self.populations), None)
        self._statistics = result.statistics.set_index("sample")
        sheet = None if project.table else project.sheet
        rows, titles = _rows_by_name(project, run) if sheet else {}, well_titles(result.record)
        self.wells, analysed = [], set()
        for sample in result.record["samples"]:
            name = sample["name"]
            row = rows.get(name, rows.get(name.removesuffix(f", {sample.get('population')}")))
            analysed.add(row)
            if sample.get("population") in (None, self.population):
                reason = sheet.reasons[row] if sheet and row is not None else None
                key = name if row is None else f"row {row}"
                self.wells.append(Well(key, titles[name], sample, row, reason, self._flags(sample)))
        if sheet:
            names = [PurePosixPath(cells[sheet.file_column].replace("\\", "/")).stem for cells in sheet.table.rows]
            absent = [row for row in range(len(names)) if row not in analysed]
            self.wells += [Well(f"row {row}", names[row], {}, row, sheet.reasons[row], "") for row in absent]

    def _flags(self, sample: Mapping[str, Any]) -> str:
        flags = self._statistics["flags"].get(sample["name"], "") if "flags" in self._statistics else ""
        return "left out by the fit as failed" if sample.get("failed") else flags.replace("_", " ")

    @property
    def statistics(self) -> dict[str, str]:
        has_misfit = any(well.sample.get("cdf_distance") is not None for well in self.wells)
        return ({"misfit": "Misfit (%)"} if has_misfit else {}) | well_columns(self.result) | {"events": "Events"}

    def value(self, well: Well, statistic: str) -> float:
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
    def most_doubtful_first(self) -> list[Well]:
        def doubt(well: Well) -> tuple[bool, bool, float]:
            return bool(well.sample.get("failed")), bool(well.flags), np.nan_to_num(self.value(well, "misfit"))

        return sorted((well for well in self.wells if well.sample), key=doubt, reverse=True)

    def described(self, well: Well) -> str:
        words = culture_and_time(well.sample, self.result.record["time_unit"]) if well.sample else ""
        if not words or well.title.startswith(words):
            return well.title
        return f"{well.title.removesuffix(f', {self.population}')}: {words}"

    def fellows(self, well: Well) -> list[tuple[str, Well]]:
        """Its replicates and its controls, each with what it is to this well."""
        own = well.sample
        others = [other for other in self.wells if other.sample and other is not well] if own else []
        others.sort(key=lambda other: abs((other.sample["time"] or 0) - (own["time"] or 0)))

        def like(*keys: str, **stated: Any) -> list[Well]:
            wanted = {key: own.get(key) for key in keys} | stated
            return [other for other in others if all(other.sample.get(key) == wanted[key] for key in wanted)]

        replicates = like("role", "donor", "time", "arms", "condition", "dose")[:_MOST_REPLICATES]
        controls = like("donor", "condition", role="undivided") + like("donor", role="undivided")
        origin = self.result.record["origin"]
        founders = like("donor", "condition", role="sample", time=origin) or like("donor", condition=None, time=origin)
        arms = [arm for arm in self.result.record["arms"] if arm.get("population") == own.get("population")]
        baseline = next((arm.get("baseline") for arm in arms if [arm["name"]] == own.get("arms")), None)
        references = like("role", "donor", "time", arms=[baseline] if baseline else [arm["name"] for arm in arms[:1]])
        fellows = dict.fromkeys(replicates, "Replicate")
        for kind, found in (
            ("Undivided control", controls) if controls else ("At the origin", founders),
            ("Baseline" if baseline else "Reference", references),
        ):
            fellows |= {other: kind for other in found[:1] if other not in fellows}
        return [(kind, other) for other, kind in fellows.items()]

    def generation_0(self, donor: str | None) -> float:
        """Its fluorescence in the donor's first harvest after the origin, which is what a model file states."""
        origin = self.result.record["origin"]
        cultures = [own.sample for own in self.wells if own.sample.get("role") == "sample"]
        cultures = [own for own in cultures if own.get("donor") == donor]
        cultures = [own for own in cultures if (own["time"] or 0) > origin] or cultures
        first = min((own["time"] or 0 for own in cultures), default=0)
        names = [own["name"] for own in cultures if (own["time"] or 0) == first]
        peaks = self.result.tables["peaks"]
        peaks = peaks[peaks["sample"].isin(names) & np.isfinite(peaks["upper"] - peaks["lower"])]
        for generation, (_, events) in enumerate(peaks.filter(regex=r"^generation_\d").fillna(0).items()):
            if events.sum() > 1:
                centres = (peaks["lower"] + peaks["upper"]) / 2
                return 2.0**generation * float(np.quantile(centres, 0.5, weights=events, method="inverted_cdf"))
        raise InputError("This run shows no peak of that donor to count from.")


def _rows_by_name(project: Project, run: Run) -> dict[str, int]:
    """A well's name comes from the sheet as it was then. If that was not kept, fewer wells may have been left out."""
    today, path = project.sheet, project.sheet_file.path
    text = run.inputs and run.inputs.texts.get(path.name)
    if text:
        sheets = [today if text == project.sheet_file.text else Sheet(text, path)]
    else:
        sheets = [today, Sheet(today.with_reason(range(len(today.reasons)), ""), path)]
    rows = {today.identity(row): row for row in range(len(today.table.rows))}
    named = {own.fields["name"]: then.identity(row) for then in sheets for row, own in then.reading.rows.items()}
    return {name: rows[identity] for name, identity in named.items() if identity in rows}
