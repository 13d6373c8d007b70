"""Looking into folders: the names of those within one, and the files of the one that is open."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase

from fitting.app.guard import lies_in
from fitting.base.errors import InputError
from fitting.files.count_table import is_count_table
from fitting.files.histogram_table import read_histograms
from fitting.files.load import open_file
from fitting.files.sample_sheet import is_sample_sheet
from fitting.files.table import Table

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
_MOST_FILES = 20_000  # a folder with more is not one experiment's


def folders_in(folder: Path) -> list[Path]:
    """For the user to choose from. No file is named or read."""
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.is_dir() and not entry.name.startswith((".", "$"))]
    except (OSError, ValueError):
        raise InputError(f"{folder}: there is no such folder, or it cannot be read.") from None
    return [folder / name for name in sorted(names, key=str.casefold)]


def drives() -> list[Path]:
    if os.name != "nt":
        return []
    roots = [Path(f"{letter}:/") for letter in ascii_uppercase]
    return [root for root in roots if root.is_dir()]


def files_in(folder: Path) -> Iterator[Path]:
    """Without results, hidden files, and links that lead outside."""
    count = 0
    for parent, subfolders, names in os.walk(folder):
        count += len(subfolders) + len(names)
        if count > _MOST_FILES:
            raise InputError(f"{folder}: it holds over {_MOST_FILES:,} files. Choose the folder of one experiment.")
        is_result = "result.json" in names or "plan.json" in names
        if is_result and Path(parent) != folder:
            subfolders.clear()  # the walk enters only those that stay in this list
            continue
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = [Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))]
        yield from (path for path in paths if not path.is_symlink() or lies_in(folder, path))


def tables_in(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if path.suffix.lower() in TABLE_ENDINGS and holds_an_experiment(path)]


def holds_an_experiment(path: Path) -> bool:
    """As counts by generation, or as histograms."""
    with contextlib.suppress(InputError):
        table = open_file(path)
        if isinstance(table, Table) and not is_sample_sheet(table):
            return is_count_table(table) or len(read_histograms(table)[0]) > 1
    return False


def changed_at(path: Path) -> int:
    """A missing file is left to its reader, which has the message."""
    return path.stat().st_mtime_ns if path.exists() else 0
