"""A file's events by channel, and finding a channel by what a user calls it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.base.wells import well_named

DYE = re.compile(r"cfse|cfda|cell ?trace|(?<![a-z])(ctv|ctfr|cty|cpd|vpd)(?![a-z])|pkh|tag-?it|proliferation")
SAMPLE_CHANNEL = re.compile(r"(sample|(omiq)?file)[ _]?(id|identifier|index|no|num|number)?(-a)?", re.IGNORECASE)
ADDED_CHANNELS = ("Generation", "Generation_probability")  # in the copies that we write
WELL_KEYWORDS = ("wellid", "well id", "locationid", "src", "smno")
_NOT_FLUORESCENCE = re.compile(r"^(fsc|ssc|fs |ss |time|event|hdr-|width|index|unnamed)|^$")
_OVERSHOOT = 1.01  # of the ceiling, as far as rounding may take a saturated value


class Channel(NamedTuple):
    name: str
    label: str = ""
    voltage: str | None = None
    ceiling: float = np.inf  # events at this value are saturated, unless others lie beyond it
    gain: float = 1.0  # what the stored values were divided by
    seconds: float | None = None  # in one unit, if this is the time
    is_surely_linear: bool = False  # otherwise it may hold logarithms or channel numbers

    @property
    def title(self) -> str:
        return f"{self.name} ({self.label})" if self.label not in ("", self.name) else self.name

    @property
    def is_fluorescence(self) -> bool:
        if SAMPLE_CHANNEL.fullmatch(self.name) or self.name in ADDED_CHANNELS:
            return False
        return not _NOT_FLUORESCENCE.search(f"{self.name} {self.label}".strip().lower())

    def saturation(self, values: Floats) -> float:
        """Floats can run far beyond the range that a file states, which then says nothing."""
        return self.ceiling if np.max(values, initial=0) <= _OVERSHOOT * self.ceiling + 1 else np.inf


@dataclass(frozen=True)
class Events:
    """`column(i)` gives channel i on the linear scale; `unmixing` is the inverse spillover, if any is due."""

    source: str
    count: int
    channels: tuple[Channel, ...]
    column: Callable[[int], Floats]
    unmixing: Callable[[], Floats | None] = lambda: None
    file_unmixing: Callable[[], Floats | None] | None = None  # the file's, where a workspace has replaced it
    keywords: Mapping[str, str] = field(default_factory=dict)  # of an FCS file: lower case, without the dollar sign
    written: Mapping[str, str] = field(default_factory=dict)  # the same with it
    stored: Callable[[int], Floats] | None = None  # a channel of an FCS file, before gain and amplification are undone
    whole: "Events | None" = None  # the concatenated file, of which these are one sample

    def find(self, wanted: str) -> int:
        """The channel with this name or, failing that, this label."""
        for part, key in (("name", str), ("name", _key), ("label", _key)):
            matches = [i for i, channel in enumerate(self.channels) if key(getattr(channel, part)) == key(wanted)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.source}: '{wanted}' fits {self._listed(matches)}. Give one by its name.")
        known = [text for channel in self.channels for text in (channel.name, channel.label) if text]
        raise InputError(f"{self.source}: there is no channel '{wanted}'. {suggest(wanted, known)}")

    def find_dye(self) -> int:
        """The only channel that is named after a proliferation dye, or the only fluorescence channel."""
        texts = [f"{channel.name} {channel.label}".strip().lower() for channel in self.channels]
        fluorescent = [i for i, channel in enumerate(self.channels) if channel.is_fluorescence]
        candidates = [i for i in fluorescent if DYE.search(texts[i])] or fluorescent
        if len({self.channels[i].name[:-2] for i in candidates}) == 1:  # one detector's area, height, width
            candidates = [i for i in candidates if self.channels[i].name.upper().endswith("-A")] or candidates
        if len(candidates) != 1:
            choices = self._listed(candidates or list(range(len(texts))))
            raise InputError(f"{self.source}: cannot tell which channel holds the dye. Give --channel: {choices}.")
        return candidates[0]

    def values(self, index: int, compensate: bool) -> Floats:
        """One channel, compensated. Saturated events stay at the ceiling, since their true value is unknown."""
        raw = self.column(index)
        unmixing = self.unmixing() if compensate else None
        if unmixing is None or not self.has_spillover(index):
            return raw
        ceiling = self.channels[index].saturation(raw)
        return np.where(raw >= ceiling, ceiling, np.minimum(self.weighted(unmixing[:, index]), ceiling))

    def has_spillover(self, index: int) -> bool:
        unmixing = self.unmixing()
        return unmixing is not None and not np.array_equal(unmixing[:, index], np.eye(len(unmixing))[index])

    def weighted(self, weights: Floats) -> Floats:
        """The sum of the channels under these weights."""
        total = np.zeros(self.count)
        for index in np.flatnonzero(weights).tolist():
            total += weights[index] * self.column(index)
        return total

    @property
    def well(self) -> str | None:
        """Its place on the plate, such as B3, if the instrument recorded one."""
        stated = (well_named(self.keywords.get(key, "")) for key in WELL_KEYWORDS)
        return next(filter(None, stated), None)

    def _listed(self, indices: list[int]) -> str:
        return ", ".join(self.channels[index].title for index in indices)


def _key(text: str) -> str:
    return re.sub(r"[\s_./-]+", "", text.lower())
