"""Where an FCS file keeps its data sets, their keywords and their events."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitting.base import limits
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.files.fcs_keywords import Keywords, number, numbers, parse_keywords, without_dollars
from fitting.files.text import read_start

HEADER_BYTES = 58
_VERSIONS = (b"FCS2.0", b"FCS3.0", b"FCS3.1", b"FCS3.2")
_BITS = {"I": range(8, 65, 8), "F": [32], "D": [64]}
_MOST_DECADES = 100  # far beyond any amplifier, and still within the range of a float
_PROBED_EVENTS = 500  # enough to tell whether the bytes are read in step
_SOUND_FLOATS = (1e-9, 1e12)  # no instrument writes a size beyond these, apart from zero
_SCRAMBLED = 0.02  # the share of values that no instrument would write, where the bytes are read out of step


Segment = tuple[int, int]  # the offsets of its first byte and of its last


class _Header(NamedTuple):
    version: bytes
    text: Segment
    data: Segment


class Column(NamedTuple):
    """How one channel is stored."""

    kind: str  # I, F or D
    width: int  # bytes
    span: float  # $PnR; infinite where a channel of floats states none
    decades: float  # of a logarithmic amplifier; zero for a linear one
    lowest: float
    gain: float


class FcsLayout(NamedTuple):
    version: bytes
    keywords: Keywords
    written: dict[str, str]  # the same with their dollar signs
    columns: list[Column]
    order: str  # NumPy's sign for the byte order
    start: int
    events: int
    lost_keywords: bool = False  # the supplemental ones lie beyond the file's end

    @property
    def row_bytes(self) -> int:
        return sum(column.width for column in self.columns)

    def decode(self, data: bytes, index: int, without_flags: bool = True) -> Floats:
        """One channel of whole events, as it is stored."""
        column, offset = self.columns[index], sum(column.width for column in self.columns[:index])
        raw = np.frombuffer(data, np.uint8).reshape(-1, self.row_bytes)[:, offset : offset + column.width]
        if column.kind != "I":
            with np.errstate(invalid="ignore"):
                return raw.copy().view(f"{self.order}f{column.width}")[:, 0].astype(np.float64)
        padded = np.zeros((len(raw), 8), np.uint8)
        padded[:, : column.width] = raw if self.order == "<" else raw[:, ::-1]
        # Bits above the channel's range are the instrument's own flags.
        range_bits = (int(column.span) - 1).bit_length()
        used_bits = range_bits if without_flags and 0 < range_bits < 64 else 64
        return (padded.view("<u8")[:, 0] & np.uint64(2**used_bits - 1)).astype(np.float64)


def read_layouts(path: Path) -> list[FcsLayout]:
    """Of each data set, if the file's size, event count and offsets leave one reading."""
    read_start(path, size=1)  # refuses a file that is missing, empty or too large
    base = 0
    layouts = [_layout_at(path, base)]
    while (step := number(layouts[-1].keywords.get("nextdata", "0"))) > 0:
        if len(layouts) >= limits.SAMPLES or base + step >= path.stat().st_size:
            raise InputError(f"{path}: the file is truncated: its data set {len(layouts) + 1} is missing.")
        base += math.ceil(step)
        # Coulter's LMD files hold the same events twice, the second time as FCS 3.
        if layouts[0].version == b"FCS2.0" and _read(path, base, size=4) == b"FCS3":
            break
        layouts.append(_layout_at(path, base))
    if not any(layout.events for layout in layouts):
        raise InputError(f"{path}: the file holds no events.")
    return layouts


def _read(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def _layout_at(path: Path, base: int) -> FcsLayout:
    """A data set's offsets count from its `base`."""
    header = _read_header(path, base)
    written, lost_keywords = _read_keywords(path, base, header)
    keywords = without_dollars(written)
    try:
        columns = [_column(path, keywords, index) for index in range(1, int(keywords["par"]) + 1)]
        claims = {header.data, (int(keywords.get("begindata", 0)), int(keywords.get("enddata", 0)))}
        events = int(keywords["tot"])
        if events < 0 or not columns:
            raise ValueError("$TOT or $PAR")
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: a required FCS keyword is missing or not a number ({error}).") from None
    order = _byte_order(path, keywords)
    layout = FcsLayout(
        header.version, keywords, written, columns, order, start=0, events=events, lost_keywords=lost_keywords
    )
    if not events:
        return layout
    claimed = {(base + start, base + end if end else 0) for start, end in claims if start >= HEADER_BYTES}
    text_start, text_end = header.text
    return layout._replace(start=_data_start(path, layout, claimed, (base + text_start, base + text_end)))


def _read_header(path: Path, base: int) -> _Header:
    header, size = _read(path, base, HEADER_BYTES), path.stat().st_size - base
    version = header[:6]
    if version not in _VERSIONS:
        raise InputError(f"{path}: a data set starts with {version!r}; only FCS 2.0 to 3.2 are read.")
    try:
        # The offsets follow from byte 10, in 8 characters each.
        text_start, text_end, data_start, data_end = (int(header[i : i + 8].strip() or 0) for i in range(10, 42, 8))
    except ValueError:
        raise InputError(f"{path}: the FCS header is damaged: its offsets are not numbers.") from None
    if not HEADER_BYTES <= text_start < text_end <= size:
        raise InputError(f"{path}: the file is truncated or damaged: its keywords lie outside its {size:,} bytes.")
    return _Header(version, text=(text_start, text_end), data=(data_start, data_end))


def _read_keywords(path: Path, base: int, header: _Header) -> tuple[dict[str, str], bool]:
    """The keywords as they are written, and whether supplemental ones lie beyond the file's end."""
    text_start, text_end = header.text
    text = _read(path, base + text_start, text_end - text_start + 1)
    written = parse_keywords(text, str(path))
    keywords = without_dollars(written)
    first, last = (number(keywords.get(key, "0")) for key in ("beginstext", "endstext"))
    if not HEADER_BYTES <= first < last:
        return written, False
    if last > path.stat().st_size - base:
        return written, True
    supplement = _read(path, base + int(first), int(last - first) + 1)
    if supplement[:1] == text[:1]:  # without the same delimiter, the instrument keeps other things there
        written = parse_keywords(supplement, str(path)) | written
    return written, False


def _data_start(path: Path, layout: FcsLayout, claims: set[Segment], text: Segment) -> int:
    """The header and the keywords each claim a place for the data, and either may be a little off."""
    size, row_bytes = path.stat().st_size, layout.row_bytes
    needed = layout.events * row_bytes
    if claims and all(start + needed > size + 1 for start, _ in claims):
        raise InputError(
            f"{path}: the file is truncated: {layout.events:,} events need {needed:,} bytes of data, and it holds "
            f"{max(0, size - min(claims)[0]):,}. Copy or export it again."
        )
    spare = {(start, end): end - start + 1 - needed for start, end in claims}
    # From the likeliest reading to the least: right, the end off by one, the start off by one, and padded or endless.
    readings = [
        {start for (start, _), extra in spare.items() if extra == 0},
        {start for (start, _), extra in spare.items() if abs(extra) == 1},
        {start + extra for (start, _), extra in spare.items() if abs(extra) == 1},
        {start for (start, end), extra in spare.items() if end in (0, start) or 0 < extra < row_bytes},
    ]
    readings = [
        {start for start in starts if start + needed <= size and (start >= text[1] or start + needed <= text[0])}
        for starts in readings
    ]
    candidates = set().union(*readings)
    if len(candidates) > 1:
        scrambled = {start: _scrambled_share(path, layout, start) for start in candidates}
        candidates = {start for start in candidates if scrambled[start] <= min(scrambled.values()) + _SCRAMBLED}
    likeliest = next((starts for starts in readings if starts & candidates), set())
    if len(likeliest) != 1:
        raise InputError(
            f"{path}: the data offsets {sorted(claims)} do not give one place for {layout.events:,} events of "
            f"{row_bytes} bytes. The file may be truncated; export it again."
        )
    return likeliest.pop()


def _scrambled_share(path: Path, layout: FcsLayout, start: int) -> float:
    data = _read(path, start, min(layout.events, _PROBED_EVENTS) * layout.row_bytes)
    smallest, largest = _SOUND_FLOATS
    shares = []
    for index, column in enumerate(layout.columns):
        sizes = np.abs(layout.decode(data, index, without_flags=False))
        if column.kind == "I":
            is_sound = sizes <= column.span
        else:
            is_in_range = (sizes > smallest) & (sizes < largest)
            is_sound = is_in_range | (sizes == 0)
        shares.append(1 - is_sound.mean())
    return float(np.mean(shares))


def _byte_order(path: Path, keywords: Keywords) -> str:
    digits = re.findall(r"\d", keywords.get("byteord", ""))
    if not digits or digits not in (sorted(digits), sorted(digits, reverse=True)):
        raise InputError(f"{path}: the byte order '{','.join(digits)}' is not read. Export it as FCS 3.1.")
    return "<" if digits == sorted(digits) else ">"


def _column(path: Path, keywords: Keywords, index: int) -> Column:
    kind = keywords.get(f"p{index}datatype", keywords["datatype"]).upper()
    if keywords.get("mode", "L").upper() != "L" or kind not in _BITS:
        raise InputError(f"{path}: only list-mode files of integers or floats are read. Export it as FCS 3.1.")
    bits = int(keywords[f"p{index}b"])
    if bits not in _BITS[kind]:
        raise InputError(f"{path}: channels of {bits} bits do not suit the data type {kind}.")
    span, gain = number(keywords.get(f"p{index}r", "")), number(keywords.get(f"p{index}g", "1"))
    # Floats need no range, and are linear whatever their keywords say.
    decades, lowest = numbers(keywords.get(f"p{index}e", "0,0").split(","), count=2) if kind == "I" else (0.0, 0.0)
    if not math.isfinite(gain) or decades > _MOST_DECADES or (kind == "I" and not 0 <= span < math.inf):
        raise ValueError(f"the range, gain or amplification of channel {index}")
    span = span if kind == "I" or span > 0 else math.inf
    return Column(kind, bits // 8, span, max(decades, 0.0), lowest or 1.0, gain if gain > 0 else 1.0)
