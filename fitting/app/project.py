"""What the app works on: a folder's sample sheet, model file and runs. It outlasts any reload of the page."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from fitting.app.folders import changed_at, files_in
from fitting.app.guard import lies_in
from fitting.app.job import Job
from fitting.app.model_text import ModelText
from fitting.app.new_files import NewFiles
from fitting.app.place import Place
from fitting.app.planner import Planner
from fitting.app.runs import RUNS, Inputs, Run, new_run, runs_in
from fitting.app.shared_file import SharedFile
from fitting.app.sheet import Cells, Sheet
from fitting.base.errors import InputError
from fitting.base.limits import DEFAULT_STARTS
from fitting.events.options import DataOptions
from fitting.experiment import Experiment
from fitting.files.drafting.redraft import add_new_files
from fitting.files.drafting.sheet import Draft, draft_experiment
from fitting.files.drafting.start import MODEL, SHEET, add_cells
from fitting.files.load import load_experiment
from fitting.files.sheet_file import SheetEdit, for_excel, sheet_text
from fitting.files.text import sha256
from fitting.models.model_template import drafted_model
from fitting.results.atomic import check_writable


class UndraftedError(InputError):
    """The folder has no sheet, and its files give none."""


class Project:
    def __init__(self, folder: Path, workspace: Path | None = None, table: Path | None = None) -> None:
        """A `workspace` is the user's choice among several. A `table` holds all wells, and stands in for the sheet."""
        if not folder.is_dir():
            raise InputError(f"{folder}: this is not a folder.")
        self.folder = folder.resolve()
        self.table = table.resolve() if table else None
        check_writable(self.folder)
        for name in (SHEET, MODEL, RUNS, workspace or "", table or ""):
            self.refuse_outside(self.folder / name)
        self.notes: list[str] = []
        self.draft_notes: list[str] = []
        self._workspace = workspace
        self.new_files = NewFiles(self.folder, self._fresh_draft)
        self.sheet_file = SharedFile(self.folder / SHEET, draft=self._drafted_sheet, encode=for_excel)
        self.model_file = SharedFile(self.folder / MODEL, draft=self._drafted_model, encode=str.encode)
        self.files = [self.model_file] if table else [self.sheet_file, self.model_file]
        self.place = Place(step="Run" if table else "Wells")
        self.job: Job | None = None
        self.planner = Planner(self.folder)
        self.version = 0  # rises with every change that pages have to draw
        self.saving_problem: str | None = None
        self._history: list[dict[SharedFile, str]] = []  # the texts before each change, for undoing it
        if workspace:  # so that the choice is not asked for again
            self.save_drafts()

    @functools.cached_property
    def _draft(self) -> Draft:
        list(files_in(self.folder))  # refuses a whole home folder before every file in it is opened
        try:
            asked = DataOptions(workspace=str(self._workspace) if self._workspace else None)
            return draft_experiment(self.folder, self.folder, asked, may_open=self.holds)
        except InputError as error:
            raise UndraftedError(str(error)) from None

    def _fresh_draft(self) -> Draft:
        options = self.data_options
        asked = DataOptions(workspace=options.workspace, channel=options.channel)
        return draft_experiment(self.folder, self.folder, asked, apart_from=[self.sheet_file.path], may_open=self.holds)

    def _drafted_sheet(self) -> str:
        if self.table:
            return ""
        draft = self._draft
        guessed = "The sheet was guessed from the files' names and keywords. Check it, and fill in what is blank."
        self.draft_notes = [guessed, *draft.guesses, *draft.notes]
        if draft.left_out_line:
            self.draft_notes.append(draft.left_out_line)
        self.new_files.decline((file.path for file in draft.left_out), for_good=False)
        return sheet_text(list(draft.sheet), draft.sheet.to_numpy().tolist())

    def _drafted_model(self) -> str:
        with contextlib.suppress(InputError):  # the user's own sheet may name files that no draft finds
            return drafted_model(Draft() if self.table else self._draft)
        return drafted_model(Draft())

    def holds(self, path: Path) -> bool:
        return lies_in(self.folder, path)

    def refuse_outside(self, path: Path) -> None:
        if not self.holds(path):
            raise InputError(f"{path}: it lies outside the app's folder. Copy it there, or open one that holds it.")

    @property
    def sheet(self) -> Sheet:
        if self.table:
            raise InputError(f"All wells are in the table {self.table.name}, which the app does not change.")
        return _sheet_of(self.sheet_file.text, self.sheet_file.path, self.version)

    @property
    def wells(self) -> list[dict[str, Any]]:
        """The fields of those that a run would analyse."""
        if self.table:
            return [vars(sample) for sample in _experiment_in(self.table, changed_at(self.table)).samples]
        return [row.fields for row in self.sheet.reading.rows.values()]

    @property
    def time_unit(self) -> str | None:
        if self.table:
            return _experiment_in(self.table, changed_at(self.table)).time_unit
        return self.sheet.reading.unit

    @property
    def model(self) -> ModelText:
        return ModelText(self.model_file.text, self.model_file.path)

    @property
    def data_options(self) -> DataOptions:
        options = self.model.harmless_part().data
        if options.workspace is None:
            return options
        self.refuse_outside(self.folder / options.workspace)
        return options.changed(workspace=(self.folder / options.workspace).as_posix())

    def change(self, file: SharedFile, text: str) -> None:
        self._change({file: text})

    def _change(self, texts: dict[SharedFile, str]) -> None:
        before = {file: file.text for file, text in texts.items() if text != file.text}
        if not before:
            return
        self._history.append(before)
        for file in before:
            file.change(texts[file])
        self.version += 1
        self.synchronise()

    def set(self, section: str | None, key: str, value: Any) -> None:
        self.change(self.model_file, self.model.with_key(section, key, value))

    def write(self, cells: Cells) -> None:
        self.change(self.sheet_file, self.sheet.with_cells(cells))

    def add_new_files(self) -> None:
        edit = SheetEdit(self.sheet_file.text, str(self.sheet_file.path))
        drafted = self._fresh_draft().sheet
        listed = [row[self.sheet.file_column] for row in self.sheet.table.rows]
        is_wanted = drafted["file"].isin({*self.new_files.beside(self.sheet), *listed})
        self.notes += add_new_files(edit, drafted[is_wanted], self.folder, self.data_options.factors)
        self.change(self.sheet_file, edit.text)

    def take_cell_counts(self, table: Path) -> None:
        sheet = SheetEdit(self.sheet_file.text, str(self.sheet_file.path))
        notes = add_cells(sheet, table, self.data_options.factors)
        self.notes += [f"The cell counts are from {table.name}.", *notes]
        self.change(self.sheet_file, sheet.text)

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        if self._history:
            earlier, texts = self._history[:-1], self._history[-1]
            self._change(texts)
            self._history = earlier if self._history else []  # a change from outside has emptied it
            self.place.selected = set()

    def synchronise(self) -> None:
        problem = None
        for file in self.files:
            try:
                self.refuse_outside(file.path)
                if note := file.synchronise():
                    self.notes = [*self.notes, note]
                    self.place.selected = set()
                    self.version += 1
                    self._history.clear()  # undoing would overwrite their change
            except InputError as error:
                problem = str(error)
        self.saving_problem = problem

    def save_drafts(self) -> None:
        self.synchronise()
        for file in self.files:
            file.change(file.text)
        self.synchronise()

    def arguments(self, analysis: str, name: str) -> list[str | Path]:
        arguments: list[str | Path] = [analysis, self.table or self.sheet_file.path, "--model", self.model_file.path]
        if self.place.starts != DEFAULT_STARTS:
            arguments += ["--starts", str(self.place.starts)]
        if self.place.draws and analysis == "sample":
            arguments += ["--draws", str(self.place.draws)]
        return [*arguments, "--out", self.folder / RUNS / name]

    @property
    def is_running(self) -> bool:
        return bool(self.job and self.job.state == "running")

    def scripts(self) -> dict[str, str]:
        """The text of each that the model file names. One that the app cannot show does not run."""
        paths = {name: self.folder / name.replace("\\", "/") for name in self.model.scripts()}
        for path in paths.values():
            self.refuse_outside(path)
            if not path.is_file():
                raise InputError(f"{self.model_file.path}: it names the script {path}, which is not there.")
        return {name: path.read_text("utf-8", "replace") for name, path in paths.items()}

    def start(self, analysis: str, name: str, allowed_scripts: dict[str, str]) -> None:
        if self.is_running:
            raise InputError("A run is under way. Wait for it, or cancel it.")
        run = new_run(self.folder, name)
        self.save_drafts()
        if self.saving_problem:
            raise InputError(self.saving_problem)
        if not self.table and self.sheet.reading.refusal:
            raise InputError(self.sheet.reading.refusal)
        self.refuse_outside(self.folder / (self.data_options.workspace or ""))
        if self.scripts() != allowed_scripts:
            raise InputError(f"{self.model_file.path}: its scripts have changed. Run it again, and look at them.")
        run.keep(Inputs(analysis, self._texts))
        self.job = Job(self.arguments(analysis, run.name))
        self.place.run = run.name

    @property
    def _texts(self) -> dict[str, str]:
        return {file.path.name: file.text for file in self.files}

    @property
    def runs(self) -> dict[str, Run]:
        return {run.name: run for run in runs_in(self.folder)}

    @property
    def shown_run(self) -> Run:
        runs = self.runs
        if not runs:
            raise InputError("There is no result yet. Start an analysis under Run.")
        return runs.get(self.place.run or "") or list(runs.values())[-1]

    def is_stale(self, run: Run) -> bool:
        if self.table and sha256(self.table) not in run.result.record["input_hashes"].values():
            return True
        if run.inputs:
            return run.inputs.texts != self._texts
        return any(not file.is_saved or file.path.stat().st_mtime_ns > (run.written or 0) for file in self.files)

    def go_back_to(self, run: Run) -> None:
        """Restores the files that the run was given. A text that no run has kept goes into a copy first."""
        texts = run.inputs.texts if run.inputs else {}
        earlier = {file: texts[file.path.name] for file in self.files if file.path.name in texts}
        inputs_of_runs = [any_run.inputs for any_run in self.runs.values()]
        for file in earlier:
            is_kept = any(inputs and inputs.texts.get(file.path.name) == file.text for inputs in inputs_of_runs)
            if not is_kept:
                self.notes.append(f"Your later version of {file.path.name} is in {file.copy_as('later')}.")
        self._change(earlier)
        self.place.selected = set()  # the earlier sheet may have fewer rows, or others

    def close(self) -> None:
        self.synchronise()
        for file in self.files:
            with contextlib.suppress(InputError):
                file.keep_a_copy()
        self.planner.close()
        if self.job:
            self.job.close()


@functools.lru_cache(maxsize=1)
def _sheet_of(text: str, path: Path, version: int) -> Sheet:
    """`version` only keys the cache: a sheet's reading also depends on the files that it names."""
    return Sheet(text, path)


@functools.lru_cache(maxsize=1)
def _experiment_in(table: Path, changed: int) -> Experiment:
    """`changed` only keys the cache."""
    return load_experiment(table, DataOptions())
