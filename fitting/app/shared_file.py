"""A text file that other programs may change too. Neither their version nor ours is ever lost."""

import itertools
import secrets
from collections.abc import Callable
from pathlib import Path

from fitting.base.errors import InputError
from fitting.files.text import read_text


class SharedFile:
    def __init__(self, path: Path, draft: Callable[[], str], encode: Callable[[str], bytes]) -> None:
        """The `draft` stands in for a file that does not exist, and is written with the first change."""
        self.path, self._encode = path, encode
        self._seen = self._on_disk()  # the bytes as last read or written; None while there is no file
        self.text = draft() if self._seen is None else self._read()
        self._is_changed = False

    @property
    def is_saved(self) -> bool:
        return self._seen is not None and not self._is_changed

    def change(self, text: str) -> None:
        if text != self.text or self._seen is None:
            self._is_changed = True
        self.text = text

    def synchronise(self) -> str | None:
        """Takes over a change from outside, or else writes ours. Returns what the user should be told."""
        present = self._on_disk()
        if present is not None and present != self._seen:
            theirs = self._read()
            note = f"{self.path.name} was changed outside the app, and has been loaded again."
            if self._is_changed:
                note += f" Your own version is in {self.keep_a_copy()}."
            self.text, self._seen = theirs, present
            self._is_changed = False
            return note
        self._seen = present
        if self._is_changed:
            self._seen = self._write(self.path)
            self._is_changed = False
        return None

    def keep_a_copy(self) -> str | None:
        """Of changes that cannot go into the file itself."""
        return self.copy_as("unsaved") if self._is_changed else None

    def copy_as(self, word: str) -> str:
        names = (self.path.with_stem(f"{self.path.stem}-{word}-{number}") for number in itertools.count(1))
        copy = next(path for path in names if not path.exists())
        self._write(copy)
        return copy.name

    def _on_disk(self) -> bytes | None:
        try:
            return self.path.read_bytes() if self.path.exists() else None
        except OSError as error:
            raise InputError(f"{self.path}: it cannot be read ({error.strerror}).") from None

    def _read(self) -> str:
        return read_text(self.path) if self.path.stat().st_size else ""

    def _write(self, path: Path) -> bytes:
        has_windows_endings = b"\r\n" in (self._seen or b"")
        content = self._encode(self.text.replace("\n", "\r\n") if has_windows_endings else self.text)
        spare = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            spare.write_bytes(content)
            spare.replace(path)
        except OSError as error:
            spare.unlink(missing_ok=True)
            raise InputError(
                f"{path}: it cannot be written ({error.strerror}). If it is open in Excel, close it. "
                "Your changes are kept, and saved as soon as they can be."
            ) from None
        return content
