"""Writing a file's events again as FCS 3.1, with more channels. FlowIO would turn every value into a 32-bit float."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.events.channels import Channel, Events
from fitting.files.fcs_keywords import number
from fitting.files.fcs_layout import HEADER_BYTES

_LAST_IN_HEADER = 99_999_999  # later offsets stand in the keywords alone
_OF_THE_LAYOUT = re.compile(r"\$((begin|end)(data|analysis|stext)|nextdata|p\d+datatype)")
_FACTOR = re.compile(r"\$(timestep|p\d+g)")


class Added(NamedTuple):
    label: str
    span: int
    values: Floats  # from 0 to under the span


def write_copy(events: Events, added: Mapping[str, Added], path: Path) -> None:
    """Values stay as they were stored, with the keywords that scale them. An earlier copy's channels are replaced."""
    keywords = _lasting_keywords(events)
    names = [channel.name for channel in events.channels]
    kinds = [events.keywords.get(f"p{i + 1}datatype", events.keywords.get("datatype", "F")) for i in range(len(names))]
    columns = list(map(events.stored or events.column, range(len(names))))
    is_whole = {kind.upper() for kind in kinds} == {"I"} and max(column.max() for column in columns) < 2**32
    for index, channel in enumerate(events.channels):
        if not is_whole:  # floats are linear
            columns[index] = _as_floats(events, index, columns[index], kinds[index])
            keywords[f"$p{index + 1}e"] = "0,0"
        _describe_channel(keywords, index, channel, columns[index])
    for name, (label, span, values) in added.items():
        if name not in names:
            names.append(name)
            columns.append(values)
        index = names.index(name)
        columns[index] = values.round() if is_whole else values.astype(np.float32)
        stated = {"n": name, "s": label, "r": str(span), "e": "0,0"}
        keywords |= {f"$p{index + 1}{key}": value for key, value in stated.items()}

    kind, form = _data_type(columns, is_whole)
    data = np.column_stack([column.astype(form) for column in columns])
    keywords |= {f"$p{place}b": str(8 * data.itemsize) for place in range(1, len(names) + 1)}
    keywords |= {"$datatype": kind, "$byteord": "1,2,3,4", "$mode": "L", "$par": str(len(names))}
    keywords |= {"$tot": str(len(data)), "$fil": path.name, "$originality": "DataModified"}
    _write(path, keywords, data.tobytes())


def _lasting_keywords(events: Events) -> dict[str, str]:
    """Those that hold for the copy too."""
    keywords = {key: value for key, value in events.written.items() if not _OF_THE_LAYOUT.fullmatch(key)}
    for key in filter(_FACTOR.fullmatch, list(keywords)):  # other readers take no decimal comma, and no placeholder
        factor = number(keywords[key])
        keywords[key] = repr(factor) if 0 < factor < np.inf else "1"
    return keywords


def _describe_channel(keywords: dict[str, str], index: int, channel: Channel, values: Floats) -> None:
    """Adds the keywords that FCS 3.1 requires, and that the original may lack."""
    prefix = f"$p{index + 1}"
    keywords[f"{prefix}n"] = channel.name
    if channel.label:
        keywords[f"{prefix}s"] = channel.label
    keywords.setdefault(f"{prefix}e", "0,0")
    if not keywords.get(f"{prefix}r", "").replace(".", "", 1).isdigit():
        keywords[f"{prefix}r"] = str(int(np.nanmax(values, initial=0)) + 1)


def _data_type(columns: list[Floats], is_whole: bool) -> tuple[str, str]:
    """FCS's letter and NumPy's name for the smallest type that keeps every value."""
    if is_whole:
        return "I", "<u4"
    if all(np.array_equal(column.astype(np.float32), column, equal_nan=True) for column in columns):
        return "F", "<f4"
    return "D", "<f8"


def _as_floats(events: Events, index: int, stored: Floats, kind: str) -> Floats:
    is_logarithmic = kind.upper() == "I" and float(events.keywords.get(f"p{index + 1}e", "0").split(",")[0]) > 0
    return events.column(index) if is_logarithmic else stored


def _write(path: Path, keywords: dict[str, str], data: bytes) -> None:
    def text(start: int, end: int) -> bytes:
        """Offsets have a fixed width, so that the text's length does not depend on them."""
        offsets = {"$begindata": f"{start:012}", "$enddata": f"{end:012}", "$nextdata": "0"}
        offsets |= {f"${edge}{part}": "0" for edge in ("begin", "end") for part in ("analysis", "stext")}
        fields = []
        for key, value in (keywords | offsets).items():
            if value:
                fields += [key.upper(), value]
        return "\f".join(["", *(field.replace("\f", " ") for field in fields), ""]).encode()

    start = HEADER_BYTES + len(text(0, 0))
    end = start + len(data) - 1
    of_text = HEADER_BYTES, start - 1
    of_data = (start, end) if end <= _LAST_IN_HEADER else (0, 0)
    of_analysis = 0, 0
    header = b"FCS3.1    " + b"".join(b"%8d" % offset for offset in (*of_text, *of_data, *of_analysis))
    no_checksum = b"00000000"
    with path.open("wb") as file:
        file.writelines([header, text(start, end), data, no_checksum])
