"""Numbers as spreadsheets write them: decimal points or commas, with or without grouping."""

import re
from collections.abc import Iterable

_SPACES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "})
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(([, ]\d{3})+|(,\d{2})+,\d{3})(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ]\d{3})+(,\d*)?"),
}


def parse_number(text: str, decimal: str) -> float | None:
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = text.translate(_SPACES).strip()
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[, ]" if decimal == "." else r"[. ]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first cell with only one reading uses; None if no cell settles it."""
    for text in cells:
        if "." in text or "," in text:
            readings = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(readings) == 1:
                return readings[0]
    return None


def ambiguous_mark(text: str) -> str | None:
    """The mark in a number such as 1,234, which is either about one or about a thousand."""
    match = _EITHER.fullmatch(text)
    return match[1] if match else None
