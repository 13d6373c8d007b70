"""Places on a plate of up to 16 rows and 24 columns."""

import re
from collections.abc import Iterable

WELL = re.compile(r"(?<![A-Za-z0-9])([A-Pa-p])0{0,2}([1-9]|1[0-9]|2[0-4])(?![A-Za-z0-9])")


def could_be_a_plate(wells: Iterable[str]) -> bool:
    """Wells lie in the upper rows, or in several. Names such as P4 and P5 alone are those of gates or tubes."""
    rows = {well[0].upper() for well in wells}
    return len(rows) > 2 or any(row <= "H" for row in rows)


def well_named(text: str) -> str | None:
    """The well in its plain spelling, as B3 for b03. None if the text is no well."""
    match = WELL.fullmatch(text.strip())
    return match[1].upper() + match[2] if match else None
