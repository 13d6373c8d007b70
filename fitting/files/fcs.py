"""Events of FCS 2.0 to 3.2 and LMD files, on the linear scale. They are read a channel at a time, in little memory."""

import functools
import re
from pathlib import Path

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import Channel, Events
from fitting.files.fcs_keywords import Keywords, number, numbers
from fitting.files.fcs_layout import FcsLayout, read_layouts
from fitting.files.text import read_start

FCS_ENDINGS = (".fcs", ".lmd")
_RUNNING_NUMBER = re.compile(r"\.\d{3,}")  # as in Data.001; a shorter one is a version, as in python3.11
_CHUNK_BYTES = 2**24  # bounds the memory for reading one channel
_COMPENSATED = re.compile(r"(fj)?comp-|<.*>$", re.IGNORECASE)
_MOST_CHANNEL_NUMBERS = 4096  # integers of a smaller range may be channel numbers on a log scale that is not stated


def is_fcs(path: Path) -> bool:
    return re.match(rb"FCS\d", read_start(path, size=4)) is not None or path.suffix.lower() in FCS_ENDINGS


def is_named_fcs(path: Path) -> bool:
    """By its ending alone, for a file that must not be opened."""
    return path.suffix.lower() in FCS_ENDINGS or _RUNNING_NUMBER.fullmatch(path.suffix) is not None


def read_fcs(path: Path) -> list[Events]:
    """Each data set. Plate readers put one for each well into the same file."""
    layouts = read_layouts(path)
    if len(layouts) == 1:
        return [_events(path, layouts[0], str(path))]
    return [_events(path, layout, f"{path}, data set {place}") for place, layout in enumerate(layouts, 1)]


def _events(path: Path, layout: FcsLayout, source: str) -> Events:
    channels = tuple(_channel(layout, index) for index in range(len(layout.columns)))
    return Events(
        source,
        layout.events,
        channels,
        column=lambda index: _linear(layout, index, _stored(path, layout, index)),
        unmixing=functools.cache(lambda: _unmixing(source, layout, channels)),
        keywords=layout.keywords,
        written=layout.written,
        stored=functools.partial(_stored, path, layout),
    )


def _keyword(layout: FcsLayout, index: int, letters: str, default: str = "") -> str:
    return layout.keywords.get(f"p{index + 1}{letters}", default)


def _gain(layout: FcsLayout, index: int) -> float:
    """What the stored values are divided by."""
    column = layout.columns[index]
    return 1.0 if column.decades or _keyword(layout, index, "n").lower() == "time" else column.gain


def _channel(layout: FcsLayout, index: int) -> Channel:
    column, name = layout.columns[index], _keyword(layout, index, "n", f"P{index + 1}")
    is_time = "time" in (name.lower(), _keyword(layout, index, "type").lower())
    stated_tick = number(layout.keywords.get("timestep", "1"))
    tick = stated_tick if stated_tick > 0 else 1.0
    return Channel(
        name,
        _keyword(layout, index, "s"),
        voltage=_amplification(layout.keywords, index, name),
        ceiling=float(_linear(layout, index, np.array([column.span - 1]))[0]),
        gain=_gain(layout, index),
        seconds=tick * _gain(layout, index) if is_time else None,
        is_surely_linear=column.kind == "I" and (column.decades > 0 or column.span > _MOST_CHANNEL_NUMBERS),
    )


def _amplification(keywords: Keywords, index: int, name: str) -> str | None:
    """The detector's voltage, and the gain that a CytoFLEX lists under the detector's name."""
    detector = name.rpartition("-")[0] or name
    ids = [key for key, value in keywords.items() if value == detector and re.fullmatch(r"ch\d+id", key)]
    settings = [keywords.get(f"p{index + 1}v"), *(keywords.get(key.replace("id", "gain")) for key in ids)]
    return "/".join(re.sub(r"[.,]0*$", "", setting) for setting in settings if setting) or None


def _stored(path: Path, layout: FcsLayout, index: int) -> Floats:
    values = np.empty(layout.events)
    chunk = max(1, _CHUNK_BYTES // layout.row_bytes)
    with path.open("rb") as file:
        file.seek(layout.start)
        for first in range(0, layout.events, chunk):
            count = min(chunk, layout.events - first)
            values[first : first + count] = layout.decode(file.read(count * layout.row_bytes), index)
    return values


def _linear(layout: FcsLayout, index: int, stored: Floats) -> Floats:
    """Undo log amplification or gain."""
    column = layout.columns[index]
    if column.decades:
        return column.lowest * 10 ** (stored * (column.decades / max(1.0, column.span)))
    stored /= _gain(layout, index)
    return stored


def _unmixing(source: str, layout: FcsLayout, channels: tuple[Channel, ...]) -> Floats | None:
    """The inverse of the spillover matrix over all channels; None where there is none, or it was applied."""
    cure = "If the values need no compensation, set `compensate = false` under [data] in the model file."
    text = layout.keywords.get("spillover") or layout.keywords.get("spill")
    if text is None and layout.lost_keywords:
        raise InputError(f"{source}: the file is truncated, and may have lost its spillover matrix. {cure}")
    if text is None or text == "0":
        return None
    names = [channel.name for channel in channels]
    parts = [part.strip() for part in text.rstrip(", ").split(",")]
    try:
        size = int(parts[0])
        listed = parts[1 : size + 1]
        if len(parts) == size + 1:  # MACSQuant lists the channels alone when no matrix is set
            return None
        if _was_applied(listed, names):
            return None
        numbered = [str(place) for place in range(1, len(names) + 1)]
        indices = [names.index(name) if name in names else numbered.index(name) for name in listed]
        unmixing = np.eye(len(names))
        spillover = np.reshape(numbers(parts[size + 1 :], size**2), (size, size))
        unmixing[np.ix_(indices, indices)] = np.linalg.inv(spillover)
    except ValueError:
        raise InputError(
            f"{source}: its spillover matrix is singular, or does not match its channels. {cure}"
        ) from None
    return unmixing


def _was_applied(listed: list[str], names: list[str]) -> bool:
    """Whether compensated channels stand in the place of those that the matrix lists."""
    has_compensated = any(map(_COMPENSATED.match, names))
    lists_raw_channels = set(listed) <= set(names) and not any(map(_COMPENSATED.match, listed))
    return has_compensated and not lists_raw_channels
