"""Reading and editing a model file as text. Comments stay, and no script that it names is run."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from fitting.base.errors import InputError
from fitting.events.gates import Gate
from fitting.models.catalogue import SCRIPT_MARK
from fitting.models.model import Model
from fitting.models.model_file import load_model, parse_toml

_BLANK_OR_COMMENT = re.compile(r"\s*(#.*)?")


class ModelText:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        self._sections = parse_toml(text, path)

    def harmless_part(self) -> Model:
        """The sections that say how events are read and numbered. The workspace's path is as the file has it."""
        sections = {name: keys for name, keys in self._sections.items() if name in ("data", "label", "time_unit")}
        try:
            return load_model(sections)
        except InputError as error:
            raise InputError(f"{self._path}: {str(error).removeprefix('the model: ')}") from None

    def stated(self, section: str | None, key: str, otherwise: Any = None) -> Any:
        table = self._sections if section is None else self._sections.get(section)
        return table.get(key, otherwise) if isinstance(table, dict) else otherwise

    def scripts(self) -> list[str]:
        return [text.rpartition(":")[0] for text in _texts(self._sections) if SCRIPT_MARK in text]

    def with_key(self, section: str | None, key: str, value: Any) -> str:
        """A value of None removes the key. Without a section, it stands at the top."""
        document = self._document()
        table = document if section is None else document.setdefault(section, tomlkit.table())
        if not isinstance(table, dict):
            raise InputError(f"{self._path}: `{section}` is a section, under the heading [{section}].")
        if value is None:
            table.pop(key, None)
        else:
            table[key] = _inline(value)
        return _above_the_comments(tomlkit.dumps(document), self._text, key)

    def with_gate(self, index: int | None, gate: Gate | None) -> str:
        """Adds a gate where there is no `index`, and removes one where there is no `gate`."""
        document = self._document()
        data = document.setdefault("data", tomlkit.table())
        gates = data.get("gates", tomlkit.aot())
        if gate is None:
            del gates[index]
        elif index is None:
            gates.append({key: _inline(value) for key, value in _keys_of(gate).items()})
        else:
            _overwrite(gates[index], _keys_of(gate))
        if not gates:
            data.pop("gates")
        elif "gates" not in data:
            data["gates"] = gates
        return tomlkit.dumps(document)

    def _document(self) -> Any:
        return tomlkit.parse(self._text.replace("\u00a0", " ").removesuffix("\n") + "\n")


def _keys_of(gate: Gate) -> dict[str, Any]:
    return gate.model_dump(mode="json", exclude_none=True)


def _overwrite(table: Any, keys: dict[str, Any]) -> None:
    """A key whose value stays is not touched, so that it keeps its spelling and its comment."""
    table.update({key: _inline(value) for key, value in keys.items() if table.get(key) != value})
    for key in set(table) - set(keys):
        del table[key]


def _above_the_comments(text: str, before: str, key: str) -> str:
    """A new key lands at its section's end, where uncommenting a heading above it would put it in another section."""
    lines, old_lines = text.split("\n"), before.split("\n")
    added = [at for at, line in enumerate(lines) if line.startswith(f"{key} = ") and line not in old_lines]
    if not added or len(lines) == len(old_lines):
        return text
    place = added[0]
    while place > 0 and _BLANK_OR_COMMENT.fullmatch(lines[place - 1]):
        place -= 1
    lines.insert(place, lines.pop(added[0]))
    return "\n".join(lines)


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(part) for key, part in value.items()})
    return table


def _texts(value: Any) -> Iterator[str]:
    """Every string at any depth, keys included."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for part in value:
            yield from _texts(part)
