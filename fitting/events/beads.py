"""Cell numbers from counting beads: cells = cell events × beads added / bead events."""

from collections.abc import Sequence
from typing import Any

from fitting.base.errors import InputError, Notice
from fitting.events.options import DataOptions


def with_cells_from_beads(fields: dict[str, Any], cell_events: float, gated_beads: int | None) -> dict[str, Any]:
    """A sample's fields, with `cells` in place of those of the beads. A stated number of cells stays."""
    fields = dict(fields)
    added, stated_events = fields.pop("beads", None), fields.pop("bead_events", None)
    counted = stated_events if gated_beads is None else gated_beads
    if added is None or counted is None or fields.get("cells") is not None:
        return fields
    if not (added > 0 and counted > 0):
        cause = "it has no bead events. Check their gate"
        if counted > 0:
            cause = "the beads added must be a positive number"
        raise InputError(f"sample '{fields['name']}': {cause}, or leave its `beads` blank.")
    return fields | {"cells": cell_events * added / counted, "cells_are_in_range": True}


def bead_notices(samples: Sequence[dict[str, Any]], options: DataOptions) -> list[Notice]:
    if options.bead_gates or options.bead_population:
        return []
    if all(fields.get("bead_events") or fields.get("cells") for fields in samples if fields.get("beads")):
        return []
    message = (
        "The column `beads` gives no cell numbers, because nothing says how many beads were measured. Add "
        "[[data.bead_gates]] to the model file, or a column `bead_events`."
    )
    return [Notice("beads", message)]
