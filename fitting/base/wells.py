"""Places on a plate of up to 16 rows and 24 columns."""

import re

WELL = re.compile(r"(?<![A-Za-z0-9])([A-Pa-p])0{0,2}([1-9]|1[0-9]|2[0-4])(?![A-Za-z0-9])")


def well_named(text: str) -> str | None:
    """ "b03" is B3."""
    found = WELL.fullmatch(text.strip())
    return found and found[1].upper() + found[2]
