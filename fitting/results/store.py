"""A result's files: result.json, its tables and posterior.nc."""

import json
import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, refuse_newer_format
from fitting.results.csv_file import write_table
from fitting.results.result import FORMAT_VERSION, Result
from fitting.results.workbook import WORKBOOK_FILE, write_workbook

POSTERIOR_FILE = "posterior.nc"
# Read as text, whatever they look like: a donor may be called 007.
_TEXT_COLUMNS = (
    "sample",
    "population",
    "donor",
    "condition",
    "quantity",
    "parameter",
    "channel",
    "flags",
    "path",
    "well",
    "replicate",
    "baseline",
    "from",
    "to",
)


def write_json(record: Any, path: Path) -> None:
    path.write_text(json.dumps(plain(record), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """Only JSON's own types; null stands for a number that is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_result(result: Result, folder: Path) -> None:
    """Into an empty folder, or one that holds the result's report: result.json lists all that is there."""
    for name, table in result.tables.items():
        write_table(table, folder / f"{name}.csv")
    write_workbook(result, folder / WORKBOOK_FILE)
    for group, dataset in result.posterior_groups.items():
        mode: Literal["a", "w"] = "a" if (folder / POSTERIOR_FILE).exists() else "w"
        dataset.to_netcdf(folder / POSTERIOR_FILE, mode, group=group, engine="h5netcdf")
    files = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    write_json(result.record | {"files": files}, folder / "result.json")


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        refuse_newer_format(str(path), record["format_version"], FORMAT_VERSION)
        missing = {"parameters", "model", "files"} - set(record)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this is not a readable result ({error}).") from None
    if missing:
        raise InputError(f"{path}: this is not a whole result; it lacks {', '.join(sorted(missing))}.")
    return record


def listed_files(folder: Path) -> set[str]:
    """The files of the result in this folder, if it holds one that can be read."""
    try:
        return set(map(str, read_record(folder)["files"]))
    except InputError:
        return set()


def load_result(directory: str | Path) -> Result:
    """The result that `save_result` or a command wrote into a folder. No model code is run."""
    folder = Path(directory)
    if folder.is_file():
        folder = folder.parent
    record = read_record(folder)
    files = [Path(name).name for name in record.pop("files")]
    try:
        tables = {name.removesuffix(".csv"): _read_table(folder / name) for name in files if name.endswith(".csv")}
        groups = _read_groups(folder / POSTERIOR_FILE) if POSTERIOR_FILE in files else {}
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: a file of this result is missing or damaged ({error}).") from None
    return Result(record, tables, groups)


def _read_table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    for name in _TEXT_COLUMNS:
        if name in table:
            table[name] = table[name].fillna("").str.removeprefix("'")  # which `write_table` sets before a formula
    return table


def _read_groups(path: Path) -> dict[str, Any]:
    import xarray

    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        return {name: node.to_dataset().load() for name, node in tree.children.items()}
