"""Which wells of the sheet a row of a laboratory's own table speaks of, by the columns that the two share."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fitting.base.doses import read_doses
from fitting.base.names import loose_key
from fitting.base.units import HOURS
from fitting.base.wells import well_named
from fitting.files.columns import doses_in, find_optional, find_time, times_in
from fitting.files.drafting.guess import phrases_in, words_in
from fitting.files.drafting.rows import DraftedWell
from fitting.files.numbers import is_number
from fitting.files.table import Table

_NOTHING_ADDED = ("none", "no", "nil", "untreated", "control", "ctrl")
_SAME_TIME = 0.01  # the share by which two times may differ, as tables round them


class SharedColumn(NamedTuple):
    values: Sequence[Any]  # by row of the table; None agrees with every well
    agrees: Callable[[Any, DraftedWell], bool]

    def allows(self, row: int, well: DraftedWell) -> bool:
        return self.values[row] is None or self.agrees(self.values[row], well)


SharedColumns = dict[int, SharedColumn]  # by their place in the table


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of the filled cells are numbers."""
    texts = [row[column] for row in table.rows if row[column]]
    return 2 * sum(map(is_number, texts)) > len(texts)


def text_key(text: str) -> str:
    """Equal for the spellings of one name, and for a file's name with and without its ending."""
    return loose_key(" ".join(words_in(re.sub(r"(?i)\.(fcs|lmd|csv|txt|tsv)$", "", text))))


def _phrases(*texts: str | None) -> set[str]:
    return set().union(*map(phrases_in, filter(None, texts)))


def shared_columns(table: Table, totals_column: int, wells: list[DraftedWell], unit: str | None) -> SharedColumns:
    """`unit` is that of the sheet's times."""
    shared = _columns_of_fields(table, wells, unit)
    taken = {*shared, totals_column, find_optional(table)["replicate"], find_time(table)}
    of_words = [column for column in range(len(table.header)) if column not in taken and not is_numeric(table, column)]
    return shared | _columns_of_words(table, of_words, wells)


def _any_well_has(field: str, wells: list[DraftedWell]) -> bool:
    return any(well.fields[field] is not None for well in wells)


def _columns_of_fields(table: Table, wells: list[DraftedWell], unit: str | None) -> SharedColumns:
    """The time, dose, well and donor, where both the table and the sheet have them."""
    columns = find_optional(table) | {"time": find_time(table)}
    shared = {}
    for field in ("time", "dose", "well", "donor"):
        column = columns[field]
        if column is None or not _any_well_has(field, wells):
            continue
        if field == "time":
            shared[column] = SharedColumn(_times_in_unit(table, unit), _is_same_time)
        elif field == "dose":
            shared[column] = SharedColumn(doses_in(table), _is_same_dose)
        elif field == "well":
            shared[column] = SharedColumn(table.texts(column), _is_same_well)
        else:
            shared[column] = _donor_column(table, column, wells)
    return shared


def _times_in_unit(table: Table, unit: str | None) -> list[float | None]:
    times, table_unit = times_in(table)
    factor = HOURS[table_unit] / HOURS[unit] if table_unit and unit else 1.0
    return [None if time is None else time * factor for time in times]


def _is_same_time(time: float, well: DraftedWell) -> bool:
    return math.isclose(time, well.fields["time"], rel_tol=_SAME_TIME)


def _is_same_dose(text: str, well: DraftedWell) -> bool:
    """A bare number is in the sheet's unit."""
    well_text = well.fields["dose"] or "0"
    doses = read_doses([text, well_text])
    dose, well_dose = doses[text], doses[well_text]
    if dose is None or well_dose is None:
        return text_key(text) == text_key(well_text)
    return math.isclose(dose.amount, well_dose.amount) and dose.unit in ("", well_dose.unit)


def _is_same_well(text: str, well: DraftedWell) -> bool:
    return well_named(text) == well_named(well.fields["well"] or "")


def _donor_column(table: Table, column: int, wells: list[DraftedWell]) -> SharedColumn:
    """The table may give a part of the donor's name, or only the number at its end."""
    names = {}
    for well in wells:
        donor = well.fields["donor"] or ""
        names[well.row] = _phrases(donor, *re.findall(r"\d+$", donor))
    return SharedColumn(table.texts(column), lambda text, well: text_key(text) in names[well.row])


def _columns_of_words(table: Table, columns: list[int], wells: list[DraftedWell]) -> SharedColumns:
    """Those of the columns whose words stand in the wells' names or paths."""
    phrases_by_row, of_common_folder = _phrases_by_well(wells)
    of_wells = set().union(*phrases_by_row.values())
    without_meaning = set(_NOTHING_ADDED) - of_wells
    condition = find_optional(table)["condition"] if _any_well_has("condition", wells) else None
    shared = {}
    for column in columns:
        keys = [text and text_key(text) for text in table.texts(column)]
        if column == condition or of_wells.intersection(keys):
            keys = [None if key in without_meaning else key for key in keys]
            shared[column] = SharedColumn(keys, lambda key, well: key in phrases_by_row[well.row])
        elif of_common_folder.intersection(keys):  # as in a table of several experiments
            shared[column] = SharedColumn(keys, lambda key, _: key in of_common_folder)
    return shared


def _phrases_by_well(wells: list[DraftedWell]) -> tuple[dict[int, set[str]], set[str]]:
    """The phrases of each well, by its row, and apart from them those of the folder that holds all wells.

    That folder's name, such as "WT vs KO", tells no wells apart.
    """
    paths = [well.file.replace("\\", "/").split("/") for well in wells]
    common = []
    for names in zip(*(parts[:-1] for parts in paths)):
        if len(set(names)) > 1:
            break
        common.append(names[0])
    phrases = {
        well.row: _phrases("/".join(parts[len(common) :]), well.arm, well.fields["name"], well.fields["donor"])
        for well, parts in zip(wells, paths)
    }
    return phrases, _phrases("/".join(common))


def harvest_of(table: Table, row: int, shared: SharedColumns, all_wells: list[DraftedWell]) -> list[DraftedWell]:
    """The wells that a row means, which are all of one arm, donor and time.

    Of the arms that agree with it, it means the one that it names in full. It means a control only by a word that no
    culture has.
    """
    agreeing = [well for well in all_wells if all(column.allows(row, well) for column in shared.values())]
    stated = _phrases(*(table.rows[row][column] for column in shared))
    culture_by_arm = {well.arm: well for well in all_wells if well.fields["role"] == "sample"}

    wells = [well for well in agreeing if well.arm in culture_by_arm]
    named_in_full = [arm for arm in culture_by_arm if _names_in_full(stated, arm)]
    has_dose_or_well = any(find_optional(table)[field] in shared for field in ("dose", "well"))
    if named_in_full and (len({well.arm for well in wells}) > 1 or not has_dose_or_well):
        wells = [well for well in wells if well.arm in named_in_full]
    if not wells:
        of_cultures = _phrases(*culture_by_arm, *(well.file for well in culture_by_arm.values()))
        of_no_culture = {key for key in stated - of_cultures if not key[:1].isdigit()}
        controls = [well for well in agreeing if well.arm not in culture_by_arm]
        wells = [well for well in controls if of_no_culture & _phrases(well.file, well.arm)]

    harvests = {(well.arm, well.fields["donor"], well.fields["time"]): well for well in wells}
    if len(harvests) > 1:
        first, second, *_ = harvests.values()
        message = f"it fits both {first.file} and {second.file}. Add a column that tells them apart."
        raise table.row_error(row, message)
    return wells


def _names_in_full(stated: set[str], arm: str) -> bool:
    return bool(arm) and (text_key(arm) in stated or stated.issuperset(map(text_key, words_in(arm))))
