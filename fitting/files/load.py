"""From any supported file, data frame or arrays to an experiment."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, Notice, listing
from fitting.base.units import unit_named
from fitting.base.wells import well_named
from fitting.events.channels import Events
from fitting.events.concatenated import sample_numbers, split_samples
from fitting.events.histograms import assemble
from fitting.events.options import DataOptions
from fitting.events.wells import DyeValues, Entry, WellReader
from fitting.experiment import Excluded, Experiment, Origin
from fitting.files.cohort_workbook import cohort_table, is_cohort_sheet
from fitting.files.columns import find_optional
from fitting.files.count_table import is_count_table, is_long, read_counts
from fitting.files.cyton_workbook import cyton_table
from fitting.files.event_table import HEAD_BYTES, events_from_frame, events_from_table, is_read_whole, stream_events
from fitting.files.exclusions import reason_in, with_exclusions, without_excluded
from fitting.files.fcs import is_fcs, read_fcs
from fitting.files.histogram_table import is_histogram_table, read_histograms
from fitting.files.sample_sheet import SheetRow, is_sample_sheet, read_sheet
from fitting.files.spellings import naming_notices
from fitting.files.table import Table, table_from_frame
from fitting.files.table_file import read_rows, read_table, under_header
from fitting.files.text import sha256
from fitting.files.workspace import Workspace
from fitting.files.workspace_file import is_workspace
from fitting.running.progress import progress_bar

_SAMPLE_FIELDS = {"name", "time", "role", "condition", "replicate", "donor", "dose", "well", "population"}
_SAMPLE_FIELDS |= {"cells", "beads", "bead_events", "treated_from", "baseline", "exclude"}

Opener = Callable[[Path], list[Events] | Table]


def open_file(path: Path) -> list[Events] | Table:
    """The events of each of a file's data sets or samples or, if it is a sample sheet or a table, its cells."""
    if is_fcs(path):
        data_sets = read_fcs(path)
        return split_samples(data_sets[0]) if len(data_sets) == 1 else data_sets
    if is_workspace(path):
        raise InputError(
            f"{path}: a workspace or other XML file holds gates, and no events. Give a sample sheet as the data, and "
            "this file with --workspace. `dlsp init` drafts the sheet from a workspace."
        )
    rows, delimiter = read_rows(path, HEAD_BYTES)
    is_whole = is_read_whole(path)
    if is_cohort_sheet(rows):
        return cohort_table(rows if is_whole else read_rows(path)[0], str(path), delimiter)
    cyton = cyton_table(rows, str(path), delimiter) if is_whole else None
    if cyton is not None:
        return cyton
    head = under_header(str(path), rows, delimiter)
    if is_sample_sheet(head) or is_count_table(head) or is_histogram_table(head):
        return head if is_whole else read_table(path)
    return split_samples(events_from_table(head) if is_whole else stream_events(path, head))


def load_experiment(data: str | Path | pd.DataFrame, options: DataOptions) -> Experiment:
    if isinstance(data, pd.DataFrame):
        return _from_table(table_from_frame(data), Path(), options)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"give a path or a data frame, not {type(data).__name__}. `from_events` takes arrays of events."
        )
    path = Path(data)
    content = open_file(path)
    if isinstance(content, Table):
        experiment = _from_table(content, path.parent, options)
    else:
        rows = _rows_of_one_file(path, content)
        experiment = _from_files(rows, options, unit=None, source=str(path), opened=lambda _: content)
    return replace(experiment, hashes={path.name: sha256(path)} | experiment.hashes)


def _rows_of_one_file(path: Path, data_sets: list[Events]) -> list[SheetRow]:
    """The sheet that a file of events would have."""
    if len(data_sets) == 1:
        return [SheetRow(path, data_set=None, fields={"name": path.stem, "time": None})]
    return [
        SheetRow(path, number, {"name": f"{path.stem} {events.well or number}", "time": None, "well": events.well})
        for number, events in enumerate(data_sets, 1)
        if events.count
    ]


def experiment_from_events(
    samples: Sequence[Mapping[str, Any]], options: DataOptions, time_unit: str | None
) -> Experiment:
    entries, excluded = [], []
    reader = WellReader(options)
    workspace = Workspace(Path(options.workspace)) if options.workspace else None
    for number, sample in enumerate(samples, 1):
        fields: dict[str, Any] = {"name": f"sample {number}", "time": None, **sample}
        fields.pop("events", None)
        levels = {name: fields.pop(name, None) for name in options.factors if name not in _SAMPLE_FIELDS}
        if "events" not in sample or not set(fields) <= _SAMPLE_FIELDS:
            raise InputError(f"sample {number}: give `events`, and any of {', '.join(sorted(_SAMPLE_FIELDS))}.")
        name = str(fields["name"])
        if reason := reason_in(fields.pop("exclude", None)):
            excluded.append(Excluded(name, reason))
            continue
        frame = sample["events"]
        if not isinstance(frame, pd.DataFrame):
            if np.ndim(frame) != 1:
                raise InputError(f"sample {number}: `events` is a data frame, or an array of one dimension.")
            frame = pd.DataFrame({options.channel or "dye": np.asarray(frame)})
        entries += _gated(reader, workspace, Path(name), events_from_frame(frame, name), fields | {"factors": levels})
    experiment = assemble(entries, options, unit_named(time_unit or "") or time_unit, "the events", reader)
    return with_exclusions(experiment, excluded)


def _gated(
    reader: WellReader, workspace: Workspace | None, path: Path, events: Events, fields: dict[str, Any]
) -> list[Entry]:
    if workspace is None:
        return reader.entries(events, fields)
    compensated, drawn = workspace.gates_for(path, events, required=fields.get("role") != "unstained")
    return reader.entries(compensated, fields, drawn)


def _from_table(table: Table, folder: Path, options: DataOptions) -> Experiment:
    has_a_row_for_each_well = is_sample_sheet(table) or (is_count_table(table) and not is_long(table))
    table, excluded = without_excluded(table, options.factors, is_long=not has_a_row_for_each_well)
    experiment = _samples_in(table, folder, options)
    notices = (*experiment.notices, *naming_notices(table, experiment))
    return with_exclusions(replace(experiment, notices=notices), excluded)


def _samples_in(table: Table, folder: Path, options: DataOptions) -> Experiment:
    if is_sample_sheet(table):
        return _from_sheet(table, folder, options)
    if is_count_table(table):
        return _from_counts(table, options)
    return _from_histograms(table, options)


def _from_counts(table: Table, options: DataOptions) -> Experiment:
    if options.needs_events or options.markers:
        raise InputError(f"{table.source}: gates and markers need single events, and these are counts by generation.")
    counted = read_counts(table, options.factors)
    populations = [sample.population for sample in counted.samples]
    return replace(counted, samples=tuple(_of_the_chosen(counted.samples, populations, options, table.source)))


def _from_histograms(table: Table, options: DataOptions) -> Experiment:
    entries, unit = read_histograms(table, options.factors)
    if len(entries) == 1 and entries[0].fields["time"] is None and find_optional(table)["name"] is None:
        entries[0].fields["name"] = Path(table.source).stem
    populations = [entry.fields.get("population") for entry in entries]
    return assemble(_of_the_chosen(entries, populations, options, table.source), options, unit, table.source)


def _from_sheet(table: Table, folder: Path, options: DataOptions) -> Experiment:
    rows, unit = read_sheet(table, folder, options.factors)
    opened = functools.lru_cache(maxsize=1)(open_file)  # the rows of one file usually follow each other
    experiment = _from_files(rows, options, unit, table.source, opened)
    paths = dict.fromkeys(row.path for row in rows)
    hashes = {str(path.relative_to(folder) if path.is_relative_to(folder) else path): sha256(path) for path in paths}
    return replace(experiment, hashes=hashes | experiment.hashes)


def _of_the_chosen(rows: Sequence[Any], populations: list[str | None], options: DataOptions, source: str) -> list[Any]:
    """Where the table itself names the populations, `data.populations` chooses among its rows."""
    stated = set(filter(None, populations))
    if not options.populations or (not stated and options.needs_events):
        return list(rows)
    if missing := [name for name in options.populations if name not in stated]:
        known = f"It has {listing(sorted(stated))}." if stated else "Give the --workspace that has its gate."
        raise InputError(f"{source}: there is no population '{missing[0]}'. {known}")
    return [row for row, population in zip(rows, populations) if population in (None, *options.populations)]


def _chosen_data_set(row: SheetRow, content: list[Events]) -> int | None:
    """Counted from 1. None if the file holds several, and the row says neither which nor its well."""
    if len(content) == 1:
        return 1
    if row.data_set:
        return row.data_set
    well = well_named(row.fields.get("well") or "")
    wells = [events.well for events in content]
    return wells.index(well) + 1 if well and wells.count(well) == 1 else None


def origin_of(row: SheetRow, content: list[Events]) -> Origin:
    """A row that names none of several data sets gets the first, but all samples of a concatenated file."""
    data_set = _chosen_data_set(row, content)
    if data_set is None and content[0].whole is None:
        data_set = 1
    if data_set is not None and data_set > len(content):
        raise InputError(f"{row.path} has no data set {data_set}; it holds {len(content)}.")
    return Origin(row.path.absolute(), data_set if len(content) > 1 else None, row.file)


def events_at(origin: Origin, content: list[Events] | Table) -> Events:
    if isinstance(content, Table):
        raise InputError(f"{origin.path}: it holds a histogram, and no single events.")
    if origin.data_set:
        return content[origin.data_set - 1]
    return content[0].whole or content[0]


def _refuse_pooling(events: Events, entries: list[Entry]) -> None:
    """Of a whole concatenated file. A gate on its sample channel may still have picked one sample."""
    numbers = sample_numbers(events)
    if numbers is None:
        return
    for entry in entries:
        if isinstance(entry.data, DyeValues) and np.ptp(numbers[~np.isnan(entry.data.values)]) > 0:
            raise InputError(
                f"{events.source}: it holds {numbers.max() + 1} samples, one after the other. Give each its own row in "
                "the sheet, with its number in a column `data_set`, as `dlsp init` does."
            )


def _from_files(
    rows: list[SheetRow], options: DataOptions, unit: str | None, source: str, opened: Opener
) -> Experiment:
    workspace = Workspace(Path(options.workspace)) if options.workspace else None
    reader = WellReader(options)
    has_named_gates = options.workspace or any(gate.name for gate in options.gates)
    chosen = _of_the_chosen(rows, [row.fields.get("population") for row in rows], options, source)
    entries, partly_read, already_read = [], [], set()
    with progress_bar("Reading the files", len(chosen)) as advance:
        for row in chosen:
            content = opened(row.path)
            if isinstance(content, Table):
                origin = Origin(row.path, data_set=None)
                entries.append(_histogram_entry(row, content))
            else:
                origin = origin_of(row, content)
                events = events_at(origin, content)
                gated = _gated(reader, workspace, row.path, events, row.fields | {"origin": origin})
                if events is content[0].whole:
                    _refuse_pooling(events, gated)
                elif _chosen_data_set(row, content) is None:
                    partly_read.append(row.path.name)
                entries += gated
            # A file may have a row for each population, if there are gates that tell them apart.
            part = origin, row.fields.get("population") if has_named_gates else None
            if part in already_read:
                raise InputError(f"{source}: '{row.path.name}' is listed twice, which would count its events twice.")
            already_read.add(part)
            advance()
    experiment = assemble(entries, options, unit, source, reader)
    hashes = {workspace.path.name: sha256(workspace.path)} if workspace else {}
    return replace(experiment, notices=(*experiment.notices, *_data_set_notices(partly_read)), hashes=hashes)


def _histogram_entry(row: SheetRow, table: Table) -> Entry:
    histograms = [] if is_sample_sheet(table) else read_histograms(table)[0]
    if len(histograms) != 1:
        raise InputError(f"{row.path}: a file in a sample sheet holds one sample: its events, or one histogram.")
    return Entry(histograms[0].data, row.fields)


def _data_set_notices(partly_read: list[str]) -> list[Notice]:
    if not partly_read:
        return []
    message = (
        f"Only the first of several data sets was read from {listing(partly_read)}. Give each its own row in the "
        "sheet, with its number in a column `data_set`."
    )
    return [Notice("data_sets", message)]
