"""Files that lie in the folder, and that the sheet does not list."""

import contextlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path

from fitting.app.folders import files_in
from fitting.app.sheet import Sheet
from fitting.base.errors import InputError
from fitting.files.drafting.redraft import remembered
from fitting.files.drafting.sheet import Draft
from fitting.files.drafting.sources import FOR_COMPENSATION
from fitting.files.drafting.start import SHEET
from fitting.files.sample_sheet import locate

_DECLINED = ".samples.declined"
_NO_WELLS = (FOR_COMPENSATION, "not a sample", "a copy with generations")  # files left out so are not offered


class NewFiles:
    def __init__(self, folder: Path, draft: Callable[[], Draft]) -> None:
        self._folder, self._draft = folder, draft
        self._declined: set[str] = set()
        self._unlisted: dict[str, int] = {}  # with their sizes, which grow while a file is copied
        self._reasons: dict[str, str | None] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._declined = set(map(str, json.loads((folder / _DECLINED).read_text("utf-8"))))

    def beside(self, sheet: Sheet) -> dict[str, str | None]:
        """Each one's path within the folder, and why it cannot simply be added, if it cannot."""
        unlisted = self._sizes_of_unlisted(sheet)
        if unlisted != self._unlisted:  # only then are files opened
            self._reasons = self._reasons_for(unlisted) if unlisted else {}
            self._unlisted = unlisted
        return self._reasons

    def _sizes_of_unlisted(self, sheet: Sheet) -> dict[str, int]:
        located = (locate(self._folder, row[sheet.file_column]) for row in sheet.table.rows)
        listed = {path for path in located if path}
        endings = {".fcs", *(path.suffix.lower() for path in listed)}
        known = {SHEET, *self._declined, *remembered(self._folder)}
        sizes = {}
        for path in files_in(self._folder):
            if path.suffix.lower() in endings and path not in listed and self._name(path) not in known:
                sizes[self._name(path)] = path.stat().st_size
        return sizes

    def decline(self, paths: Iterable[str | Path], for_good: bool) -> None:
        self._declined |= {self._name(self._folder / path) for path in paths}
        if for_good:
            with contextlib.suppress(OSError):  # then the user is asked again next time
                (self._folder / _DECLINED).unlink(missing_ok=True)
                (self._folder / _DECLINED).write_text(json.dumps(sorted(self._declined)), "utf-8")

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix() if path.is_relative_to(self._folder) else path.as_posix()

    def _reasons_for(self, names: Iterable[str]) -> dict[str, str | None]:
        try:
            draft = self._draft()
        except InputError:
            return {name: "not known to be a well" for name in names if name.lower().endswith(".fcs")}
        reasons: dict[str, str | None] = dict.fromkeys(draft.sheet["file"])
        reasons |= {self._name(file.path): file.reason for file in draft.left_out if file.reason not in _NO_WELLS}
        return {name: reasons[name] for name in names if name in reasons}
