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


class Start(NamedTuple):
    draft: Draft
    files: dict[str, bytes]  # to write, by name
    summary: list[list[str]]
    notes: list[str]


def start_experiment(
    place: Path, out: Path, asked: DataOptions, plate_maps: Sequence[Path], cells: Path | None
) -> Start:
    kept, path = _data_options_in(out / MODEL), out / SHEET
    asked = asked.changed(workspace=asked.workspace or kept.workspace, channel=asked.channel or kept.channel)
    draft = draft_experiment(place, out, asked, plate_maps, apart_from=[path, *filter(None, [cells])])
    factors = kept.factors if (out / MODEL).exists() else draft.data.get("factors", ())
    if path.exists():
        before = read_text(path)
        sheet = SheetEdit(before, str(path))
        notes = add_new_files(sheet, draft.sheet, out, kept.factors)
        if sheet.text.strip() != before.strip():
            notes += [f"Of the draft: {note}" for note in draft.guesses if note != ONE_CONDITION]
    else:
        before = None
        sheet = SheetEdit(sheet_text(list(draft.sheet), draft.sheet.to_numpy().tolist()), str(path))
        notes = [f"These are guesses from the files' names and keywords: check them in {path}.", *draft.guesses]
    if (out / MODEL).exists():
        notes += _what_the_model_lacks(draft, kept, out / MODEL)
    sheet = SheetEdit(sheet.text, str(path))
    factors = [name for name in factors if sheet.stored.find(column_key(name)) is not None]
    if cells:
        notes += add_cells(sheet, cells, factors)
    files = {MEMORY: memory_of(draft.sheet, remembered(out) if before else {}).encode()}
    if sheet.text.strip() != (before or "").strip():
        files[SHEET] = for_excel(sheet.text)
    return Start(draft, files, arms_by_times(sheet.stored, factors), notes)


def _what_the_model_lacks(draft: Draft, kept: DataOptions, path: Path) -> list[str]:
    keys = ["workspace", "populations"] if "workspace" in draft.data and not kept.workspace else []
    keys += ["factors"] * (not set(draft.data.get("factors", ())) <= set(kept.factors))
    lines = [f"{key} = {json.dumps(draft.data[key], ensure_ascii=False)}" for key in keys if key in draft.data]
    return [f"{path} is kept, and does not use these yet. Add under [data]: {' and '.join(lines)}"] if lines else []


def _data_options_in(model: Path) -> DataOptions:
    """Only [data] is read, so that no script of the model runs. A mistake in it is left to the fit to report."""
    with contextlib.suppress(InputError, tomllib.TOMLDecodeError, ValidationError):
        data = tomllib.loads(read_text(model)).get("data", {})
        return DataOptions.model_validate(data, context={"folder": model.parent})
    return DataOptions()


def add_cells(sheet: SheetEdit, path: Path, factors: Sequence[str]) -> list[str]:
    totals, column = cell_totals(path, sheet.stored, factors), find_optional(sheet.stored)["cells"]
    column = sheet.column("cells") if column is None else column
    theirs = sheet.stored.numbers(column, required=False) if column < len(sheet.stored.header) else None
    differing = 0
    for row, cells in totals.cells.items():
        if theirs is None or math.isnan(theirs[row]):
            sheet.set(row, column, f"{cells:.10g}")
        else:
            differing += not math.isclose(theirs[row], cells, rel_tol=1e-6)
    if differing:
        return [*totals.notes, f"{differing} wells keep the other count that the sheet had. Empty it to replace it."]
    return totals.notes
