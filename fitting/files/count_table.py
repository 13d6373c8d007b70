"""Counts by generation: long tables, with a row for each generation, and wide ones, with a column for each."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.base import limits
from fitting.base.arrays import Floats
from fitting.base.errors import InputError, Notice, listing
from fitting.events.histograms import in_their_wells
from fitting.experiment import CountedSample, Experiment
from fitting.files.columns import CELLS, describe_rows, find_time
from fitting.files.histogram_table import time_columns
from fitting.files.numbers import is_number
from fitting.files.table import Table, column_key

_GENERATION = ("generation", "generations", "gen", "division", "divisions", "division number")
_CELLS = (*CELLS, "count", "counts", "number")
_AND_LATER = r"\+|(?:or|and) (?:more|later|above|up)"
_NUMBERED = re.compile(
    rf"(?:generation|gen|g|division|div)?[\s._]*(>=|≥|>)?\s*(\d{{1,3}})(?:[.,]0+)?\s*(?:{_AND_LATER})?", re.IGNORECASE
)
_LIKE_A_GENERATION = re.compile(r"(?:generation|gen|division|div) ?(\d+)")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_SPREADS = ("sd", "sem")  # which follow a mean; alone, they are somebody's initials
_MOST_EVENTS = 5000  # that a well's shares are taken to rest on, before their scatter is estimated
_FEW_CELLS = 1000  # fractional counts under this are in some larger unit, and say nothing of the events


class _Well(NamedTuple):
    fields: dict[str, Any]  # of its `Sample`
    cells: Floats  # by generation
    vessel: int = 0  # the populations of one well have the same

    @property
    def total(self) -> float:
        return float(np.nansum(self.cells))


def _generation_named(text: str) -> int | None:
    """The generation, which is 3 for each of "gen 3", "3+" and ">2"."""
    if match := _NUMBERED.fullmatch(text):
        return int(match[2]) + 1 if match[1] == ">" else int(match[2])
    return 0 if text.lower() == "undivided" else None


def _generation_columns(table: Table) -> dict[int, int]:
    """The generation of each column that names one; empty unless this is a wide count table."""
    named = enumerate(map(_generation_named, table.header))
    generations = {column: generation for column, generation in named if generation is not None}
    # Without a time, bare numbers are the times of a wide histogram table. A result's events.csv has them too.
    are_times = find_time(table) is None and any(is_number(table.header[column]) for column in generations)
    if are_times or "fluorescence" in table.keys:
        return {}
    return generations if len(generations) > 1 and 0 in generations.values() else {}


def is_long(table: Table) -> bool:
    return table.find(*_GENERATION) is not None


def is_count_table(table: Table) -> bool:
    if table.find(*_GENERATION) is None:
        return bool(_generation_columns(table))
    return table.find(*_CELLS) is not None or len(time_columns(table)) > 1


def read_counts(table: Table, factors: Sequence[str]) -> Experiment:
    _refuse_summary_rows(table)
    wells, unit = _read_long(table, factors) if is_long(table) else _read_wide(table, factors)
    wells = _with_vessel_numbers([well for well in wells if well.fields["role"] == "sample"])
    if len({well.fields["time"] for well in wells}) > 1:  # at one harvest, equal counts are wells that did not divide
        wells = _without_repeats(sorted(wells, key=lambda well: well.fields["time"]))
    _name_wells([well.fields for well in wells], unit)
    notices = _emptiness_notices(wells)
    wells = [well for well in wells if well.total > 0]
    if not wells:
        raise InputError(f"{table.source}: no well holds a cell.")
    samples = _samples(wells)
    if table.find("fraction lower") is not None:
        message = "A result's generations.csv may count events, which say nothing of death. Its counts.csv knows which."
        notices.append(Notice("not_cell_counts", message))
    return Experiment(tuple(samples), unit, source=table.source, notices=tuple(notices))


def _with_vessel_numbers(wells: list[_Well]) -> list[_Well]:
    """Populations may be matched by their order, so this comes before any row is dropped."""
    placed = in_their_wells([well.fields | {"name": number} for number, well in enumerate(wells)])
    return [well._replace(vessel=fields.get("vessel", fields["name"])) for well, fields in zip(wells, placed)]


def _emptiness_notices(wells: list[_Well]) -> list[Notice]:
    filled = {well.vessel for well in wells if well.total > 0}
    empty = [well for well in wells if well.total == 0]
    by_code = {
        "empty_wells": [well.fields["name"] for well in empty if well.vessel not in filled],
        "empty_population": [well.fields["name"] for well in empty if well.vessel in filled],
    }
    return [
        Notice(code, f"Left out, because they hold no cell: {listing(names)}.")
        for code, names in by_code.items()
        if names
    ]


def _samples(wells: list[_Well]) -> list[CountedSample]:
    usual_total = np.median([well.total for well in wells])
    is_scaled = usual_total < _FEW_CELLS and any((well.cells % 1 > 0).any() for well in wells)
    events_per_cell = _MOST_EVENTS / usual_total if is_scaled else 1
    samples, vessel_names = [], dict[int, str]()
    for well in wells:
        fields = {key: value for key, value in well.fields.items() if key not in ("beads", "bead_events", "counted")}
        fields |= {"cells": well.total if well.fields["counted"] else None, "cells_are_in_range": True}
        if fields["population"]:
            fields["vessel"] = vessel_names.setdefault(well.vessel, fields["name"])
        worth = int(np.clip(round(well.total * events_per_cell), 1, _MOST_EVENTS))
        edges = np.append(np.arange(len(well.cells)) - 0.5, np.inf)
        samples.append(CountedSample(edges=edges, counts=well.cells, worth=worth, **fields))
    return samples


def _refuse_summary_rows(table: Table) -> None:
    """A last row of sums or means would pass for a well."""
    last = len(table.rows) - 1
    while last and any(column_key(cell) in _SPREADS for cell in table.rows[last]):
        last -= 1
    for column, cell in enumerate(table.rows[last]):
        if column_key(cell) in _SUMMARIES and sum(row[column] == cell for row in table.rows) == 1:
            raise table.error(last, column, f"'{cell}' seems to sum the wells up. Remove or rename it.")


def _described(table: Table, of_counts: Sequence[int | None], factors: Sequence[str]) -> tuple[list[Any], str | None]:
    """From the other columns. `counted` says "no" where the cells are only the events that were measured."""
    others = replace(table, header=["" if i in of_counts else name for i, name in enumerate(table.header)])
    described, unit = describe_rows(others, factors)
    counted = [(text or "yes").lower() not in ("no", "false", "0") for text in table.texts(table.find("counted"))]
    return [fields | {"counted": is_counted} for fields, is_counted in zip(described, counted)], unit


def _cells(table: Table, column: int) -> Floats:
    cells = table.numbers(column, required=False)
    is_wrong = (cells < 0) | np.isinf(cells)
    if is_wrong.any():
        raise table.error(int(is_wrong.argmax()), column, "a number of cells is finite, and zero or more.")
    return cells


def _by_generation(cells: dict[int, float], table: Table, row: int) -> Floats:
    if max(cells) >= limits.GENERATIONS:
        raise table.row_error(row, f"generations are numbered from 0 to at most {limits.GENERATIONS - 1}.")
    return np.array([cells.get(generation, np.nan) for generation in range(max(max(cells) + 1, 2))])


def _read_wide(table: Table, factors: Sequence[str]) -> tuple[list[_Well], str | None]:
    generations = _generation_columns(table)
    for name, key in zip(table.header, table.keys):
        match = _LIKE_A_GENERATION.match(key)
        if match and int(match[1]) not in generations.values():
            raise InputError(f"{table.source}: which generation is '{name}'? Call it like gen 3, or 3+.")
    if len(set(generations.values())) < len(generations):
        raise InputError(f"{table.source}: two columns have the same generation. Keep one.")
    described, unit = _described(table, [*generations, table.find(*_CELLS)], factors)
    columns = {generation: _cells(table, column) for column, generation in generations.items()}
    last_column = table.find("last generation")
    lasts = np.full(len(described), np.inf) if last_column is None else table.numbers(last_column)
    wells = []
    for row, fields in enumerate(described):
        last = max(lasts[row], 0)
        cells = {generation: values[row] for generation, values in columns.items() if generation <= last}
        wells.append(_Well(fields, _by_generation(cells, table, row)))
    return wells, unit


def _read_long(table: Table, factors: Sequence[str]) -> tuple[list[_Well], str | None]:
    if table.find(*_CELLS) is None:
        table = _times_as_rows(table)
    generation_column, cells_column = table.find(*_GENERATION), table.find(*_CELLS)
    assert cells_column is not None
    described, unit = _described(table, [generation_column, *map(table.find, _CELLS)], factors)
    texts, counts = table.texts(generation_column), _cells(table, cells_column)
    first_rows: dict[tuple[str, ...], int] = {}  # by all that describes the well
    cells_by_first_row: dict[int, dict[int, float]] = {}
    for row, (fields, text, count) in enumerate(zip(described, texts, counts)):
        generation = _generation_named(text or "")
        if generation is None:
            message = f"'{text or ''}' is no generation. Number them 0, 1, 2 and so on."
            raise table.error(row, generation_column, message)
        first_row = first_rows.setdefault(tuple(map(str, fields.values())), row)
        cells = cells_by_first_row.setdefault(first_row, {})
        if generation in cells:
            message = "this well has the generation twice. Tell wells apart by replicate or well, or by data.factors."
            raise table.error(row, generation_column, message)
        cells[generation] = count
    if not any(0 in cells for cells in cells_by_first_row.values()):
        raise InputError(f"{table.source}: no well has a generation 0. Undivided cells are generation 0, not 1.")
    wells = [_Well(described[row], _by_generation(cells, table, row)) for row, cells in cells_by_first_row.items()]
    return wells, unit


def _times_as_rows(table: Table) -> Table:
    """From a column of counts for each time. Columns of one time are replicates."""
    times = time_columns(table)
    untimed = [column for column in range(len(table.header)) if column not in times]
    replicates = Counter[Any]()
    rows, lines = [], []
    for column, (number, unit) in times.items():
        replicates[number, unit] += 1
        time, well = f"{number} {unit or ''}".strip(), str(replicates[number, unit])
        rows += [[*(cells[i] for i in untimed), time, well, cells[column]] for cells in table.rows]
        lines += table.lines
    header = [*(table.header[i] for i in untimed), "time", "well id", "cells"]
    return replace(table, header=header, rows=rows, lines=lines)


def _without_repeats(wells: list[_Well]) -> list[_Well]:
    """A well that stands under several conditions, with the same time and counts, was measured once.

    All its populations must agree, since a rare one often has the same few cells in different wells.
    """
    vessels: dict[int, list[_Well]] = {}
    for well in wells:
        vessels.setdefault(well.vessel, []).append(well)
    first_listings: dict[Hashable, int] = {}
    arms_of: dict[int, list[tuple[str | None, str | None]]] = {}
    occurrences = Counter[Hashable]()
    for vessel, populations in vessels.items():
        fields = populations[0].fields
        counts = frozenset((well.fields["population"], well.cells.tobytes()) for well in populations)
        content = fields["time"], fields["donor"], str(fields["factors"]), counts
        arm = fields["condition"], fields["dose"]
        # Equal wells of one arm stay apart: its second is a copy only of another arm's second.
        occurrences[content, arm] += 1
        first = first_listings.setdefault((content, occurrences[content, arm]), vessel)
        arms_of.setdefault(first, []).append(arm)
    merged = []
    for well in wells:
        arms = arms_of.get(well.vessel, [])
        if len(arms) > 1:
            merged.append(well._replace(fields=well.fields | {"condition": None, "dose": None, "among": tuple(arms)}))
        elif arms:
            merged.append(well)
    return merged


def _name_wells(wells: list[dict[str, Any]], unit: str | None) -> None:
    """A name that is missing or shared gets the well's description and, if that is not enough, its place or number."""
    given = Counter(fields["name"] for fields in wells)
    for fields in wells:
        if not fields["name"] or given[fields["name"]] > 1:
            fields["name"] = _description(fields, unit)
    described = Counter(fields["name"] for fields in wells)
    numbers = Counter[str]()
    for fields in wells:
        name = fields["name"]
        if not name or described[name] > 1:
            numbers[name] += 1
            fields["name"] = f"{name}, well {fields['well'] or numbers[name]}".removeprefix(", ")


def _description(fields: dict[str, Any], unit: str | None) -> str:
    parts = [fields[key] for key in ("name", "donor", "population", "condition", "dose")]
    parts += fields["factors"].values()
    if fields["time"] is not None:
        parts.append(f"{unit or 'time'} {fields['time']:.10g}")
    if fields["replicate"]:
        parts.append(f"replicate {fields['replicate']}")
    return ", ".join(filter(None, parts))
