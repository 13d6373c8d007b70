"""Which folder is open. The app reaches into no folder but the one that the user chose."""

import contextlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import platformdirs

from fitting.app.folders import holds_an_experiment, tables_in
from fitting.app.guard import lies_in
from fitting.app.planner import Planner
from fitting.app.project import Project, UndraftedError
from fitting.base.errors import InputError
from fitting.files.drafting.start import SHEET
from fitting.files.workspace_file import workspaces_in

_MOST_RECENT = 8  # folders, which fit on the start page


class Obstacle(NamedTuple):
    """Why a folder did not open, and the files among which the user may have to choose."""

    folder: Path
    message: str
    workspaces: Sequence[Path] = ()
    tables: Sequence[Path] = ()


class Desk:
    def __init__(self) -> None:
        self.project: Project | None = None
        self.obstacle: Obstacle | None = None
        self.planner = Planner(platformdirs.user_documents_path())  # for a plan that belongs to no folder
        self.is_planning = False
        self._recent_file = platformdirs.user_state_path("dlsp-jax") / "recent.json"

    @property
    def recent(self) -> list[Path]:
        """The latest first."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            return [Path(name) for name in json.loads(self._recent_file.read_text("utf-8")) if Path(name).is_dir()]
        return []

    def open(self, folder: Path, workspace: Path | None = None, table: Path | None = None) -> None:
        self.leave()
        if not table and lies_in(folder, folder / SHEET) and holds_an_experiment(folder / SHEET):
            table = folder / SHEET
        try:
            self.project = Project(folder, workspace, table)
        except UndraftedError as error:
            self._offer_a_choice(folder, str(error))
        except InputError as error:
            self.obstacle = Obstacle(folder, str(error))
        except OSError as error:
            self.obstacle = Obstacle(folder, f"{folder}: it cannot be read ({error.strerror}).")
        else:
            self._remember(self.project.folder)

    def _offer_a_choice(self, folder: Path, message: str) -> None:
        """For a folder whose files give no sheet. A lone table needs no choice, and is opened."""
        workspaces = workspaces_in(folder, may_open=partial(lies_in, folder))
        tables = tables_in(folder)
        if len(workspaces) > 1:
            self.obstacle = Obstacle(folder, message, workspaces, tables)
        elif len(tables) == 1:
            self.open(folder, table=tables[0])
        else:
            self.obstacle = Obstacle(folder, message, tables=tables)

    def leave(self) -> None:
        if self.project and self.project.is_running:
            raise InputError("A run is under way. Wait for it, or cancel it under Run.")
        if self.project and self.project.planner.is_running:
            raise InputError("A forecast is under way. Wait for it, or cancel it under Plan.")
        self.close()

    def close(self) -> None:
        if self.project:
            self.project.close()
        self.planner.close()
        self.project = None
        self.obstacle = None
        self.is_planning = False

    def _remember(self, folder: Path) -> None:
        folders = list(dict.fromkeys([folder, *self.recent]))[:_MOST_RECENT]
        with contextlib.suppress(OSError):  # the app works without the list
            self._recent_file.parent.mkdir(parents=True, exist_ok=True)
            self._recent_file.write_text(json.dumps(list(map(str, folders))), "utf-8")
