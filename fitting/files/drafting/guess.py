"""What is thought of one file so far."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from fitting.base.names import loose_key
from fitting.events.channels import Channel

TAKEN = "|"  # stands where a part of a name has been understood
EXPORT = re.compile(r"((?:^|/)export_[^/]+)(_[^/_]+)$")  # FlowJo names it after the sample, then the population
_START, _END = r"(?<![^\s_/])", r"(?![^\s_/])"
_WORD = re.compile(rf"(?:{_START}[+-])?(?:[^\W_]|(?<=\d)\.(?=\d))+(?:[+-]+{_END}|\++)?|{_START}\+{_END}")
_FILLERS = {"export", "specimen", "tube", "well", "sample", "data", "fcs", "group"}

Item = TypeVar("Item")


@dataclass
class Guess:
    """`text` is the file's path within the folder, and loses each part as that is understood."""

    text: str
    tube: str = ""
    channels: Sequence[Channel] = ()
    well: str | None = None
    role: str = "sample"
    hours: float | None = None
    is_in_days: bool = True
    columns: dict[str, str] = field(default_factory=dict)
    is_for_compensation: bool = False
    is_mapped: bool = False

    def __post_init__(self) -> None:
        self.text = unicodedata.normalize("NFKC", self.text).replace("\u03bc", "µ")
        self.folder = self.text.rpartition("/")[0]

    def take(self, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        """The pattern's matches, which leave the text."""
        matches = list(pattern.finditer(self.text))
        self.text = pattern.sub(TAKEN, self.text)
        return matches

    @property
    def words(self) -> list[str]:
        return [word for level in self.levels for word in level]

    @property
    def levels(self) -> list[list[str]]:
        """The words of each folder, and then those of the file."""
        return [[word for word in words_in(part) if word.lower() not in _FILLERS] for part in self.text.split("/")]


def is_course(cultures: Sequence[Guess]) -> bool:
    """Whether there are several harvests after the start."""
    return len({guess.hours for guess in cultures} - {None, 0}) > 1


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The items of each key, in the order in which they come."""
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def whole_word(body: str) -> re.Pattern[str]:
    """A pattern that matches no part of a longer word. An underscore parts words."""
    return re.compile(rf"(?<![^\W_])(?:{body})(?![^\W_])", re.IGNORECASE)


def words_in(text: str) -> list[str]:
    """Words keep their signs, as in +IL4 and CD25-. A hyphen that joins two words is not a sign."""
    return _WORD.findall(text)


def phrases_in(text: str) -> set[str]:
    """The loose key of each run of words."""
    words = words_in(text)
    return {loose_key(" ".join(words[start:end])) for end in range(len(words) + 1) for start in range(end)}
