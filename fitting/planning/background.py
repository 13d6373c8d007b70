"""When generations sink into the background, where no histogram tells them apart."""

import numpy as np
import pandas as pd

from fitting.inference.tables.evaluation import course_hours, evaluate_courses
from fitting.peaks.fading import faded
from fitting.planning.assumptions import Assumptions
from fitting.planning.planned import Planned

_EDGE = 2.0  # standard deviations above the background's centre, below which nearly all of it lies


def background_table(assumptions: Assumptions, plan: Planned) -> pd.DataFrame:
    """For the reference, by time and generation: its median label, the background's upper edge, and its share."""
    problem, setup = plan.problem, plan.problem.setup
    local, hours = problem.layout.arm_design.values(plan.values)[0], course_hours(float(problem.observed.horizon))
    if assumptions.has_kinetics:
        cells = evaluate_courses(problem, local[None, None], hours).cells[0, 0]
    else:
        assert assumptions.assay is not None
        hours, cells = hours[-1:], next(iter(assumptions.assay.shares.values()))[None]
    values, generation = problem.structure.named(local), np.arange(cells.shape[1])
    lost = faded(values.get("label_loss_rate", 0.0), values.get("label_loss_decay", 0.0), hours - setup.reference_hours)
    edge = values["autofluorescence_median"] * np.exp(_EDGE * values["autofluorescence_width"])
    columns = {
        "time": setup.origin + hours[:, None] / setup.unit.hours,
        "generation": generation,
        "label": values["label_median_1"] * np.exp(-np.asarray(lost))[:, None] / values["dilution"] ** generation,
        "background": edge + _EDGE * values.get("instrument_noise", 0.0),
        "share": cells / cells.sum(axis=1, keepdims=True),
    }
    return pd.DataFrame({name: np.broadcast_to(column, cells.shape).ravel() for name, column in columns.items()})
