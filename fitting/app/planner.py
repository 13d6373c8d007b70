"""The design that the user is trying out, and the `dlsp plan` that forecasts it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fitting.app.guard import lies_in
from fitting.app.job import Job
from fitting.base.errors import InputError

PLAN = "dlsp-plan"  # the folder


@dataclass
class Planner:
    """`answers` go by the flag's name; a blank one is left to the command. A new plan replaces the last."""

    within: Path
    answers: dict[str, str] = field(default_factory=dict)
    job: Job | None = None

    @property
    def folder(self) -> Path:
        return self.within / PLAN

    @property
    def written(self) -> int | None:
        report = self.folder / "report.html"
        return report.stat().st_mtime_ns if report.is_file() and lies_in(self.within, report) else None

    @property
    def is_running(self) -> bool:
        return bool(self.job and self.job.state == "running")

    def arguments(self, source: str | Path) -> list[str | Path]:
        given = {name: text.strip() for name, text in self.answers.items() if text.strip()}
        flags = []
        for time in _times(given.get("time", "")):
            flags += ["--time", time]
        for name in ("donors", "replicates", "events", "condition", "choose", "check"):
            if name in given:
                flags += [f"--{name}", given[name]]
        for name in ("cell-counts", "control", "paired", "counts"):  # whose answer is the flag itself
            if name in given:
                flags.append(given[name])
        if "effect" in given:
            size = given.get("size", "").replace(",", ".")
            flags += ["--effect", f"{given['effect']}={size}"]
            if "choose" in given and "for" in given:
                flags += ["--for", given["effect"]]
        return ["plan", source, *flags, "--out", self.folder]

    def start(self, source: str | Path) -> None:
        if self.is_running:
            raise InputError("A forecast is under way. Wait for it, or cancel it.")
        if not (lies_in(self.within, self.folder) and lies_in(self.within, self.folder / "figures")):
            raise InputError(f"{self.folder}: it lies outside the app's folder.")
        for name in ("donors", "replicates", "events", "choose", "check"):
            text = self.answers.get(name, "").strip()
            if not re.fullmatch(r"\d*", text):
                raise InputError(f"'{text}' is not a whole number. Write it with digits alone.")
        if self.answers.get("effect") and not self.answers.get("size", "").strip():
            raise InputError("Give the size of the effect.")
        self.job = Job(self.arguments(source))

    def close(self) -> None:
        if self.job:
            self.job.close()


def _times(text: str) -> list[str]:
    """From "0, 24, 48", "day 2, day 3", "24h 48h" or "2; 3,5 d". A unit at the very end is that of all."""
    if ";" in text:  # then a comma is the decimal mark
        text = text.replace(",", ".")
    is_unit_first = text[:1].isalpha()
    gap_within_a_time = r"(?<=[a-zA-Z])\s+(?=\d)" if is_unit_first else r"(?<=\d)\s+(?=[a-zA-Z])"
    times = [time for time in re.split(r"[\s,;]+", re.sub(gap_within_a_time, "", text)) if time]
    units = [re.sub(r"^[\d.]*", "", time) for time in times]
    if not times or any(units[:-1]):
        return times
    return [time + units[-1] for time in times[:-1]] + [times[-1]]
