"""The proliferation statistics that follow from cells by generation."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.uncertainty.ensemble import Band

_NONE_DIVIDED = 1e-9  # of the founders; with fewer, the statistics of the responders are 0/0

# The values that a statistic can take. Any other runs from 0 up.
_RANGES = {
    "percent_divided": (0, 100),
    "percent_diluted": (0, 100),
    "percent_positive": (0, 100),
    "precursor_frequency": (0, 1),
    "unlabelled_share": (0, 1),
    "percent_suppression": (-np.inf, 100),
    "suppression_auc": (-np.inf, 100),
    "expansion_index": (1, np.inf),
    "proliferation_index": (1, np.inf),
    "replication_index": (2, np.inf),
    "median": (-np.inf, np.inf),
}


def flowjo_statistics(cells: Floats) -> dict[str, Floats]:
    """FlowJo's five proliferation statistics, and the mean number of divisions, over the last axis."""
    generation = np.arange(cells.shape[-1])
    precursors = cells / 2.0**generation
    founders, divided = precursors.sum(-1), precursors[..., 1:].sum(-1)
    responders = np.where(divided > _NONE_DIVIDED * founders, divided, np.nan)
    return {
        "percent_divided": 100 * divided / founders,
        "division_index": precursors @ generation / founders,
        "proliferation_index": precursors @ generation / responders,
        "expansion_index": cells.sum(-1) / founders,
        "replication_index": cells[..., 1:].sum(-1) / responders,
        "mean_divisions": cells @ generation / cells.sum(-1),
    }


def assay_statistics(cells: Floats, precursors_from: int) -> dict[str, Floats]:
    """FlowJo's, then 100·(1 - N_0/ΣN), and Σ p_i/Σp over the generations from `precursors_from` on."""
    precursors = cells / 2.0 ** np.arange(cells.shape[-1])
    return flowjo_statistics(cells) | {
        "percent_diluted": 100 * cells[..., 1:].sum(-1) / cells.sum(-1),
        "precursor_frequency": precursors[..., precursors_from:].sum(-1) / precursors.sum(-1),
    }


def well_statistics(wells: Evaluation) -> dict[str, Floats]:
    """(member, row)."""
    of_labelled = assay_statistics(wells.cells, wells.problem.setup.model.assay.precursors_from)
    return of_labelled | {"unlabelled_share": wells.unlabelled_share}


def within_range(name: str, band: Band) -> Band:
    return Band(*(np.clip(part, *_RANGES.get(name, (0, np.inf))) for part in band))
