"""The column `exclude`: any reason in it leaves the well out."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from fitting.base.errors import InputError, Notice, listing
from fitting.base.names import name_key
from fitting.experiment import Excluded, Experiment
from fitting.files.columns import find_factors, find_optional, find_time
from fitting.files.sample_sheet import find_exclude_column, find_file_column
from fitting.files.table import BLANKS, Table

_NO = ("no", "n", "none", "keep", "false", "0", "0.0")  # as a column of ticks has them
_OF_THE_WELL = ("name", "role", "donor", "population", "condition", "dose", "replicate", "well")


def reason_in(text: object) -> str | None:
    return None if not text or str(text).strip().lower() in (*BLANKS, *_NO) else str(text)


def reasons_of(table: Table) -> list[str | None]:
    return list(map(reason_in, table.texts(find_exclude_column(table))))


def without_excluded(table: Table, factors: Sequence[str], is_long: bool) -> tuple[Table, list[Excluded]]:
    """Nothing else in such a row is read. A well of a long table has many rows, and any of them speaks for all."""
    reasons = reasons_of(table)
    if not any(reasons):
        return table, []
    columns = _describing_columns(table, factors)
    wells: Sequence[Hashable] = range(len(table.rows))
    if is_long:
        wells = [tuple(name_key(cells[column]) for column in columns) for cells in table.rows]
    excluded = {
        well: Excluded(_name(table, row, columns), reason)
        for row, (well, reason) in enumerate(zip(wells, reasons))
        if reason
    }
    kept_rows = [row for row, well in enumerate(wells) if well not in excluded]
    if not kept_rows:
        raise InputError(
            f"{table.source}: the column `exclude` leaves every well out. Leave it blank for those to keep."
        )
    return table.with_rows(kept_rows), list(excluded.values())


def _describing_columns(table: Table, factors: Sequence[str]) -> list[int]:
    optional = find_optional(table)
    columns = [find_file_column(table), table.find("data set"), *map(optional.get, _OF_THE_WELL)]
    columns += [*find_factors(table, factors).values(), find_time(table)]
    return [column for column in columns if column is not None]


def _name(table: Table, row: int, columns: list[int]) -> str:
    cells = table.rows[row]
    for column in (find_optional(table)["name"], find_file_column(table)):
        if column is not None and cells[column]:
            return PurePosixPath(cells[column].replace("\\", "/")).name + f" (line {table.lines[row]})"
    return ", ".join(f"{table.header[column]} {cells[column]}" for column in columns if cells[column])


def with_exclusions(experiment: Experiment, excluded: Sequence[Excluded]) -> Experiment:
    if not excluded:
        return experiment
    wells = listing([f"{name}: {reason}" for name, reason in excluded], separator="; ")
    message = f"Left out by the column `exclude`: {wells}."
    return replace(experiment, excluded=tuple(excluded), notices=(*experiment.notices, Notice("excluded", message)))
