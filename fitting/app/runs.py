"""A folder's runs. Each keeps its result under its name, with the sheet and the model file that it was given."""

import contextlib
import difflib
import functools
import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from fitting.app.guard import lies_in
from fitting.base.errors import InputError
from fitting.results.result import Result
from fitting.results.store import load_result

RUNS = "runs"
SINGLE_RESULTS = "dlsp-results", "results"  # where the commands write by default, and where the app of release 1.1 did
_INPUTS = "inputs.json"
# What every system allows as a folder's name. Windows reserves CON and its like, and drops a dot at the end.
_NAME = re.compile(r'(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$)|\.)[^<>:"/\\|?*\x00-\x1f]{1,60}(?<!\.)', re.IGNORECASE)


class Inputs(NamedTuple):
    analysis: str
    texts: dict[str, str]  # by the file's name


class Run(NamedTuple):
    project_folder: Path
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def written(self) -> int | None:
        """None for a run that has not ended."""
        path = self.folder / "result.json"
        return path.stat().st_mtime_ns if path.is_file() and lies_in(self.project_folder, path) else None

    @property
    def result(self) -> Result:
        return _result(self, self.written)

    @property
    def inputs(self) -> Inputs | None:
        """None for a result that the app did not start."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            if lies_in(self.project_folder, self.folder / _INPUTS):
                inputs = Inputs(**json.loads((self.folder / _INPUTS).read_text("utf-8")))
                return inputs._replace(texts={name: str(text) for name, text in dict(inputs.texts).items()})
        return None

    def keep(self, inputs: Inputs) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / _INPUTS).unlink(missing_ok=True)  # a link would lead the writing elsewhere
            (self.folder / _INPUTS).write_text(json.dumps(inputs._asdict(), indent=1), "utf-8")
        except OSError as error:
            raise InputError(f"{self.folder}: it cannot be written ({error.strerror}).") from None

    def address_of(self, path: Path) -> str:
        return "/" + quote(path.relative_to(self.project_folder).as_posix())

    def renamed(self, name: str) -> "Run":
        new = new_run(self.project_folder, name)
        if new.folder.exists():
            raise InputError(f"A run that did not end has the name '{new.name}'. Give another.")
        try:
            new.folder.parent.mkdir(exist_ok=True)
            self.folder.rename(new.folder)
        except OSError as error:
            raise InputError(f"The run cannot be renamed ({error.strerror}). Close its files first.") from None
        return new


@functools.lru_cache(maxsize=8)
def _result(run: Run, written: int | None) -> Result:
    """`written` only keys the cache."""
    for path in run.folder.iterdir():
        if not lies_in(run.project_folder, path):
            raise InputError(f"{path}: it lies outside the app's folder.")
    return load_result(run.folder)


def runs_in(folder: Path) -> list[Run]:
    """Those that have ended, the oldest first."""
    runs = [Run(folder, folder / name) for name in SINGLE_RESULTS]
    runs += [Run(folder, path) for path in (folder / RUNS).glob("*")]
    return sorted((run for run in runs if run.written), key=lambda run: run.written or 0)


def new_run(folder: Path, name: str) -> Run:
    """The name has to suit a folder on any system."""
    name = name.strip()
    if not _NAME.fullmatch(name):
        raise InputError('Give the run a name of up to 60 letters, without < > : " / \\ | ? * or a dot at either end.')
    if name.casefold() in {*SINGLE_RESULTS, *(run.name.casefold() for run in runs_in(folder))}:
        raise InputError(f"The name '{name}' is taken. Give another, so that both runs are kept.")
    if not lies_in(folder, folder / RUNS / name):
        raise InputError(f"{folder / RUNS / name}: it lies outside the app's folder.")
    return Run(folder, folder / RUNS / name)


def free_name(folder: Path, kind: str) -> str:
    taken = {run.name.casefold() for run in runs_in(folder)}
    number = 1
    while f"{kind} {number}".casefold() in taken:
        number += 1
    return f"{kind} {number}"


def changes(before: Inputs, after: Inputs) -> list[str]:
    """The lines that differ, each with a sign. A column that only one sheet has counts where it is filled in."""
    lines = []
    for name in after.texts:
        diff = list(difflib.unified_diff(_trimmed_lines(before, name), _trimmed_lines(after, name), n=0))
        for line in diff[2:]:  # after the two lines of its heading
            sign, content = line[0], line[1:]
            if sign in "+-" and content:
                lines.append(f"{name}  {sign} {content}")
    return lines


def _trimmed_lines(inputs: Inputs, name: str) -> list[str]:
    """Without the empty cells at their ends."""
    return [line.rstrip(",;\t ") for line in inputs.texts.get(name, "").splitlines()]
