"""Writing into an output folder so that it holds either all the new files or all the old ones."""

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from fitting.base.errors import InputError


def check_writable(directory: Path) -> None:
    """Fail before the work, not after it."""
    existing = next(path for path in (directory.absolute(), *directory.absolute().parents) if path.exists())
    try:
        _hidden_folder(existing).rmdir()
    except OSError as error:
        raise InputError(
            f"{directory}: results cannot be written there ({error.strerror}). Give another --out."
        ) from None


@contextlib.contextmanager
def staged(directory: Path, superseded: Iterable[str] = ()) -> Iterator[Path]:
    """Yields an empty folder. Its files move into `directory` only once all are written, result.json last.

    Those of the `superseded` files that nothing replaces move to a folder of their own. If a file cannot
    be moved, the old ones are put back, and the new ones stay together in another folder.
    """
    check_writable(directory)
    directory.mkdir(parents=True, exist_ok=True)
    staging = _hidden_folder(directory)
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    try:
        _move_in(staging, directory, set(superseded))
    except OSError as error:
        unsaved = _numbered_folder(directory, "unsaved")
        try:
            staging.rename(unsaved)
        except OSError:
            unsaved = staging
        locked = Path(error.filename2 or error.filename or directory).name
        raise InputError(
            f"{directory}: '{locked}' cannot be replaced ({error.strerror}). If it is open in Excel or another "
            f"program, close it. The folder is as it was, and all the new files are in {unsaved}."
        ) from None
    shutil.rmtree(staging, ignore_errors=True)


def _hidden_folder(parent: Path) -> Path:
    """Not `mkdtemp`, whose folders on Windows give their files permissions that shut colleagues out."""
    folder = parent / f".writing-{secrets.token_hex(6)}"
    folder.mkdir()
    return folder


def _numbered_folder(directory: Path, name: str) -> Path:
    """The first that does not exist yet."""
    paths = (directory / f"{name}-{number}" for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


class _Move(NamedTuple):
    source: Path
    target: Path
    spare: Path  # a copy of the file that was at the target, if there was one

    def make(self) -> None:
        self.target.parent.mkdir(parents=True, exist_ok=True)
        if self.target.is_file():
            _duplicate(self.target, self.spare)
        self.source.replace(self.target)

    def undo(self) -> None:
        self.target.replace(self.source)
        if self.spare.exists():
            self.spare.replace(self.target)


def _move_in(staging: Path, directory: Path, superseded: set[str]) -> None:
    names = [path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()]
    present = {path.relative_to(directory).as_posix() for path in (*directory.glob("*"), *directory.glob("figures/*"))}
    aside, spares = _numbered_folder(directory, "superseded"), _hidden_folder(directory)
    made: list[_Move] = []

    def move(source: Path, target: Path) -> None:
        step = _Move(source, target, spare=spares / str(len(made)))
        step.make()
        made.append(step)

    try:
        for name in sorted((superseded & present) - set(names)):
            if (directory / name).is_file():
                move(directory / name, aside / name)
        for name in sorted(names, key=lambda name: (name == "result.json", name)):
            move(staging / name, directory / name)
    except BaseException:
        for step in reversed(made):
            step.undo()  # if this fails too, the spare copies stay
        shutil.rmtree(aside, ignore_errors=True)
        shutil.rmtree(spares, ignore_errors=True)
        raise
    shutil.rmtree(spares, ignore_errors=True)


def _duplicate(path: Path, spare: Path) -> None:
    try:
        os.link(path, spare)
    except OSError:  # not every drive has hard links
        shutil.copy2(path, spare)
