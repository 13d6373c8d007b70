"""What a population model adds to a result, beyond the tables that every result has."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fitting.base.errors import Notice
from fitting.design.arms import Arm, Arms
from fitting.inference.tables.entries import Entry


@dataclass(frozen=True)
class Findings:
    arms: Arms
    parameters: dict[str, Entry]
    tables: dict[str, pd.DataFrame]
    contrasts: list[Entry]
    notices: list[Notice]
    derived: dict[str, Entry] = field(default_factory=dict)


def arm_columns(arm: Arm) -> dict[str, Any]:
    return {
        "population": arm.population or "",
        "condition": arm.condition or "",
        "dose": arm.dose.amount if arm.dose else float("nan"),
    }
