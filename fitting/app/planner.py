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
        said = {name: text.strip() for name, text in self.answers.items() if text.strip()}
        flags = [part for time in _times(said.get("time", "")) for part in ("--time", time)]
        for name in ("donors", "replicates", "events", "condition", "choose", "check"):
            flags += [f"--{name}", said[name]] if name in said else []
        flags += [said[name] for name in ("cell-counts", "control", "paired", "counts") if name in said]
        if "effect" in said:
            flags += ["--effect", f"{said['effect']}={said.get('size', '').replace(',', '.')}"]
            flags += ["--for", said["effect"]] if "choose" in said and "for" in said else []
        return ["plan", source, *flags, "--out", self.folder]

    def start(self, source: str | Path) -> None:
        if self.is_running:
            raise InputError("A forecast is under way. Wait for it, or cancel it.")
        if not (lies_in(self.within, self.folder) and lies_in(self.within, self.folder / "figures")):
            raise InputError(f"{self.folder}: it lies outside the app's folder.")
        for name in ("donors", "replicates", "events", "choose", "check"):
            if not re.fullmatch(r"\d*", text := self.answers.get(name, "").strip()):
                raise InputError(f"'{text}' is not a whole number. Write it with digits alone.")
        if self.answers.get("effect") and not self.answers.get("size", "").strip():
            raise InputError("Give the size of the effect.")
        self.job = Job(self.arguments(source))

    def close(self) -> None:
        if self.job:
            self.job.close()


def _times(text: str) -> list[str]:
    """From "0, 24, 48", "day 2, day 3", "24h 48h" or "2; 3,5 d". A unit at the very end is that of all."""
    text = text.replace(",", ".") if ";" in text else text
    glued = r"(?<=[a-zA-Z])\s+(?=\d)" if text[:1].isalpha() else r"(?<=\d)\s+(?=[a-zA-Z])"
    times = [time for time in re.split(r"[\s,;]+", re.sub(glued, "", text)) if time]
    units = [re.sub(r"^[\d.]*", "", time) for time in times]
    return [time + units[-1] for time in times[:-1]] + times[-1:] if units and not any(units[:-1]) else times
