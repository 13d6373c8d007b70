"""The gates in a result: each population's count beside FlowJo's, and what the report draws."""

from typing import Any

import numpy as np
import pandas as pd

from fitting.experiment import Experiment


def gate_entries(experiment: Experiment) -> list[dict[str, Any]]:
    fields = ("path", "sample", "axes", "cofactors", "share")
    return [{field: getattr(picture, field) for field in fields} for picture in experiment.gate_pictures]


def gate_tables(experiment: Experiment) -> dict[str, pd.DataFrame]:
    """The column `gate` of `gate_plots` is an index into `gate_entries`."""
    tables, frames = {}, []
    if experiment.gate_counts:
        counts = pd.DataFrame(experiment.gate_counts).rename(columns={"events": "count"})
        tables["gates"] = counts.astype({"count": float, "flowjo_count": float})
    for number, picture in enumerate(experiment.gate_pictures):
        parts = [*np.where(picture.inside, "inside", "outside"), *["outline"] * len(picture.outline)]
        x, y = np.vstack([picture.points, picture.outline]).astype(np.float32).T
        frames.append(pd.DataFrame({"gate": number, "part": parts, "x": x, "y": y}))
    if frames:
        tables["gate_plots"] = pd.concat(frames, ignore_index=True)
    return tables
