"""`dlsp init`: a first sheet for a folder, or the user's own with the new files and the cell counts added."""

import contextlib
import json
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from fitting.base.errors import InputError
from fitting.events.options import DataOptions
from fitting.files.columns import find_optional
from fitting.files.drafting.cell_totals import cell_totals
from fitting.files.drafting.redraft import MEMORY, add_new_files, memory_of, remembered
from fitting.files.drafting.rows import arms_by_times
from fitting.files.drafting.sheet import ONE_CONDITION, Draft, draft_experiment
from fitting.files.sheet_file import SheetEdit, for_excel, sheet_text
from fitting.files.table import column_key
from fitting.files.text import read_text

SHEET, MODEL = "samples.csv", "model.toml"
_SAME_COUNT = 1e-6  # the share by which a count may have been rounded in the sheet


class Start(NamedTuple):
    draft: Draft
    files: dict[str, bytes]  # to write, by name
    summary: list[list[str]]
    notes: list[str]


def start_experiment(
    place: Path, out: Path, asked: DataOptions, plate_maps: Sequence[Path], cells: Path | None
) -> Start:
    sheet_path, model_path = out / SHEET, out / MODEL
    in_model = _data_options_in(model_path)
    asked = asked.changed(workspace=asked.workspace or in_model.workspace, channel=asked.channel or in_model.channel)
    no_samples = [sheet_path, cells] if cells else [sheet_path]
    draft = draft_experiment(place, out, asked, plate_maps, apart_from=no_samples)
    if sheet_path.exists():
        before = read_text(sheet_path)
        sheet = SheetEdit(before, str(sheet_path))
        notes = add_new_files(sheet, draft.sheet, out, in_model.factors)
        if sheet.text.strip() != before.strip():
            notes += [f"Of the draft: {note}" for note in draft.guesses if note != ONE_CONDITION]
    else:
        before = ""
        sheet = SheetEdit(sheet_text(list(draft.sheet), draft.sheet.to_numpy().tolist()), str(sheet_path))
        notes = [f"These are guesses from the files' names and keywords: check them in {sheet_path}.", *draft.guesses]
    factors = draft.data.get("factors", ())
    if model_path.exists():
        factors = in_model.factors
        notes += _what_the_model_lacks(draft, in_model, model_path)

    sheet = SheetEdit(sheet.text, str(sheet_path))  # so that `stored` has the new rows too
    factors = [name for name in factors if sheet.stored.find(column_key(name)) is not None]
    if cells:
        notes += add_cells(sheet, cells, factors)
    files = {MEMORY: memory_of(draft.sheet, remembered(out) if before else {}).encode()}
    if sheet.text.strip() != before.strip():
        files[SHEET] = for_excel(sheet.text)
    return Start(draft, files, arms_by_times(sheet.stored, factors), notes)


def _what_the_model_lacks(draft: Draft, in_model: DataOptions, path: Path) -> list[str]:
    keys = []
    if "workspace" in draft.data and not in_model.workspace:
        keys += ["workspace", "populations"]
    if set(draft.data.get("factors", ())) - set(in_model.factors):
        keys.append("factors")
    lines = [f"{key} = {json.dumps(draft.data[key], ensure_ascii=False)}" for key in keys if key in draft.data]
    return [f"{path} is kept, and does not use these yet. Add under [data]: {' and '.join(lines)}"] if lines else []


def _data_options_in(model: Path) -> DataOptions:
    """Only [data] is read, so that no script of the model runs. A mistake in it is left to the fit to report."""
    with contextlib.suppress(InputError, tomllib.TOMLDecodeError, ValidationError):
        data = tomllib.loads(read_text(model)).get("data", {})
        return DataOptions.model_validate(data, context={"folder": model.parent})
    return DataOptions()


def add_cells(sheet: SheetEdit, path: Path, factors: Sequence[str]) -> list[str]:
    """Fills the sheet's blank cell counts from a table of totals, and returns what the user should be told."""
    totals = cell_totals(path, sheet.stored, factors)
    column = find_optional(sheet.stored)["cells"]
    if column is None:
        column = sheet.column("cells")
    in_sheet = sheet.stored.numbers(column, required=False) if column < len(sheet.stored.header) else None
    differing = 0
    for row, cells in totals.cells.items():
        if in_sheet is None or math.isnan(in_sheet[row]):
            sheet.set(row, column, f"{cells:.10g}")
        elif not math.isclose(in_sheet[row], cells, rel_tol=_SAME_COUNT):
            differing += 1
    if differing:
        return [*totals.notes, f"{differing} wells keep the other count that the sheet had. Empty it to replace it."]
    return totals.notes
