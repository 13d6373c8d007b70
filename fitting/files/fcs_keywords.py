"""The keywords of an FCS file, as instruments really write them."""

import math
import re

from fitting.base.errors import InputError

Keywords = dict[str, str]  # lower case, without the dollar sign

_DECIDES_THE_VALUES = re.compile(r"\$(p\d+([begn]|datatype)|par|tot|datatype|byteord|spillover)")


def parse_keywords(segment: bytes, source: str) -> dict[str, str]:
    """The keywords that have a value, by their names in lower case.

    The standard doubles a delimiter within a value, and forbids empty values. Instruments write them all
    the same, so a doubled delimiter straight after a key is taken for an empty value.
    """
    try:
        text = segment.decode("utf-8")
    except UnicodeDecodeError:
        text = segment.decode("latin-1")
    delimiter = text[:1]
    tokens = text[1:].rstrip("\0" if delimiter == " " else "\0 ").split(delimiter)
    written: dict[str, str] = {}
    at = 0
    while at + 1 < len(tokens):
        key, value = tokens[at].strip().lower(), tokens[at + 1]
        at += 2
        while at + 1 < len(tokens) and tokens[at] == "":
            value += delimiter + tokens[at + 1]
            at += 2
        value = value.strip()
        if value:
            if written.get(key, value) != value and _DECIDES_THE_VALUES.fullmatch(key):
                raise InputError(f"{source}: the keyword {key.upper()} has two values. Export the file again.")
            written[key] = value
    return written


def without_dollars(written: dict[str, str]) -> Keywords:
    """The standard's keyword wins over a vendor's of the same name."""
    standard = {key[1:]: value for key, value in written.items() if key.startswith("$")}
    return {key: value for key, value in written.items() if not key.startswith("$")} | standard


def number(text: str) -> float:
    """With a decimal point or comma; NaN for anything else, such as NA."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def numbers(parts: list[str], count: int) -> list[float]:
    """`count` numbers that were joined by commas. Twice as many parts show that the decimal mark is one too."""
    if len(parts) == 2 * count and all(part.strip().isdigit() for part in parts[1::2]):
        parts = [f"{whole}.{fraction.strip()}" for whole, fraction in zip(parts[::2], parts[1::2])]
    values = [float(part) for part in parts]
    if len(values) != count or not all(map(math.isfinite, values)):
        raise ValueError(f"'{','.join(parts)}' is not {count} numbers")
    return values
