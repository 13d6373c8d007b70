"""Which slots act on which samples.

Each *row* of the likelihood (a sample, in one arm) gets its *local* values from the slots through a `Design`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Mask
from fitting.design.arms import Arms
from fitting.design.mapping import Design
from fitting.design.slots import Slots
from fitting.experiment import Sample
from fitting.models.treatment import borrowed_names
from fitting.models.typed import typed_names


class Culture(NamedTuple):
    """Cells that grow under one set of parameter values."""

    arm: int
    donor: str | None = None
    replicate: str | None = None
    is_waiting: bool = False  # harvested before its arm's treatment, so it feels none, however fast its well runs


class Row(NamedTuple):
    sample: Sample
    culture: Culture
    weight: float  # a sample that is common to k arms has k rows of weight 1/k


@dataclass(frozen=True)
class Layout:
    slots: Slots
    local: tuple[str, ...]  # the names that a row reads, population parameters first
    arms: Arms
    rows: tuple[Row, ...]
    design: Design  # of the rows
    arm_design: Design  # of each arm's typical donor
    donor_cultures: tuple[Culture, ...]  # each donor in each of its arms
    donor_design: Design

    def with_rows(self, rows: Sequence[int]) -> "Layout":
        return replace(self, rows=tuple(self.rows[row] for row in rows), design=self.design.at(list(rows)))

    @cached_property
    def borrowed(self) -> dict[str, str]:
        """The local values that are a baseline's or another type's, each with the name that it has there."""
        return borrowed_names(self.local) | {name: plain for name, (plain, _) in typed_names(self.local).items()}

    @cached_property
    def rows_of(self) -> dict[Sample, list[int]]:
        rows: dict[Sample, list[int]] = {}
        for index, row in enumerate(self.rows):
            rows.setdefault(row.sample, []).append(index)
        return rows

    @cached_property
    def in_rows(self) -> Mask:
        """The slots that some row reads."""
        return np.bincount(self.design.terms.ravel(), minlength=len(self.slots)) > 0
