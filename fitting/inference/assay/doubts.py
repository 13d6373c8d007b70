"""What the peaks of an assay leave in doubt, in terms of wells and generations."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import assay_statistics
from fitting.inference.uncertainty.ensemble import centre
from fitting.models.free_shares import going_on

_WIDEST_SHARE = 0.1  # between the ends of an interval
_AT_THE_EDGE = 0.03  # of a well's labelled cells in the last generation above the unlabelled ones
_AT_THE_BACKGROUND = 0.1  # of a well's cells, with less label than autofluorescence
_CLEAR_OF_NOISE = 3.0  # a generation's label, in standard deviations
_HOLDS = 0.05  # the change of a statistic between two readings


class _Readings(NamedTuple):
    """A well's shares with the cells at the background read one way, and the other."""

    taken: Floats
    rival: Floats


def share_notices(wells: Evaluation, generations: pd.DataFrame) -> list[Notice]:
    if getattr(wells.problem.setup.model.population, "smooth", False):
        message = (
            "The peaks of the generations merge. Their shares rest on a dye that about halves, and are taken "
            "to form one smooth hump, which the intervals do not question. Sharper staining, or tighter gates on cell "
            "size, would settle it."
        )
        return [Notice("not_identifiable", message)]
    vague = generations[~(generations["fraction_upper"] - generations["fraction_lower"] <= _WIDEST_SHARE)]
    if vague.empty:
        return []
    message = (
        f"Some generations' shares are uncertain by over ±{50 * _WIDEST_SHARE:.0f} points in "
        f"{listing(list(vague['sample'].unique()))}. More events or, for late generations, brighter staining would "
        "settle it."
    )
    return [Notice("not_identifiable", message)]


def noise_notices(wells: Evaluation) -> list[Notice]:
    """Where the noise merges the last peaks, its shape decides their shares, and only a blank shows that."""
    reading = wells.problem.setup.reading
    assert reading is not None
    if "instrument_noise" not in reading.values or any(sample.role == "unstained" for sample in reading.wells):
        return []
    first_in_noise = {}
    for sample, well in reading.wells.items():
        least_log_label = math.log(_CLEAR_OF_NOISE * reading.values["instrument_noise"]) + well.log_noise
        first = max(math.ceil((well.position - least_log_label) / math.log(reading.values["dilution"])), 1)
        if sample.role == "sample" and well.shares[first:].sum() > _AT_THE_BACKGROUND:
            first_in_noise[sample.name] = first
    if not first_in_noise:
        return []
    message = (
        f"Generations {min(first_in_noise.values())} and later lie in the instrument's noise in "
        f"{listing(list(first_in_noise))}. Their shares rest on the noise's shape, which the intervals do not "
        "question. An unstained control would show it."
    )
    return [Notice("in_the_noise", message)]


def truncation_notices(wells: Evaluation) -> list[Notice]:
    reading, generations = wells.problem.setup.reading, wells.problem.structure.generations
    assert reading is not None
    beyond = max(well.shares[generations:].sum() for sample, well in reading.wells.items() if sample.role == "sample")
    message = (
        f"The peaks show {reading.generations} generations, and up to {beyond:.0%} of a well's cells lie beyond the "
        f"model's {generations}. Raise `generations` in the model file, or leave it out."
    )
    return [Notice("truncation", message)] if beyond > _AT_THE_EDGE else []


def cut_notices(wells: Evaluation) -> list[Notice]:
    """A histogram that ends in a full generation may have had more."""
    reading = wells.problem.setup.reading
    assert reading is not None
    cut = [
        sample.name
        for sample, well in reading.wells.items()
        if well.is_cut_off and well.shares[-1] > _AT_THE_EDGE and sample.role == "sample"
    ]
    message = (
        f"The histogram of {listing(cut)} ends in a generation that holds cells. If an export or a gate has cut later "
        "ones off, the shares leave them out."
    )
    return [Notice("cut_off", message)] if cut else []


def overlap_notices(wells: Evaluation) -> list[Notice]:
    """Where late generations reach the background, the cells there may be either. Both readings are worked out."""
    problem, setup = wells.problem, wells.problem.setup
    assert setup.reading is not None
    if setup.rules_out_unlabelled or (setup.reading.starts_labelled and not setup.scales.unlabelled):
        return []
    cells, unlabelled = centre(wells.cloud, wells.cells), centre(wells.cloud, wells.unlabelled_share)
    doubtful: dict[str, _Readings] = {}
    first = problem.structure.generations
    for row in np.flatnonzero(problem.observed.divides).tolist():
        shares = np.append(cells[row] / cells[row].sum(), 0)
        generation = _first_at_the_background(wells, row)
        if setup.scales.unlabelled:  # they might have divided instead
            is_doubtful = shares[generation - 1] > _AT_THE_EDGE and unlabelled[row] > _AT_THE_EDGE
            rival = shares * (1 - unlabelled[row]) + unlabelled[row] * (np.arange(len(shares)) == generation)
        else:  # they might be unlabelled instead
            is_doubtful = shares[generation:].sum() > _AT_THE_BACKGROUND
            rival = shares * (np.arange(len(shares)) < generation)
        if is_doubtful:
            doubtful[problem.layout.rows[row].sample.name] = _Readings(shares, rival)
            first = min(first, generation)
    if not doubtful:
        return []
    firm, shaky = _firm_and_shaky(list(doubtful.values()), setup.model.assay.precursors_from)
    message = (
        f"Generations {first} and later cannot be told from unlabelled cells in {listing(list(doubtful))}; they are "
        f"taken as {'unlabelled' if setup.scales.unlabelled else 'divided cells'}. These hold either way, within "
        f"{_HOLDS:.0%}: {', '.join(firm) or 'none'}. These depend on it: {', '.join(shaky) or 'none'}. Brighter "
        "staining, or a gate on a marker of the labelled cells, would settle it."
    )
    return [Notice("unlabelled_overlap", message)]


def _firm_and_shaky(readings: list[_Readings], precursors_from: int) -> tuple[list[str], list[str]]:
    """The statistics that both readings agree on in every well, and the rest."""
    with np.errstate(all="ignore"):
        taken = assay_statistics(np.array([well.taken for well in readings]), precursors_from)
        rival = assay_statistics(np.array([well.rival for well in readings]), precursors_from)
    firm, shaky = [], []
    for name in taken:
        if (np.abs(rival[name] - taken[name]) <= _HOLDS * taken[name]).all():
            firm.append(name.replace("_", " "))
        else:
            shaky.append(name.replace("_", " "))
    return firm, shaky


def _first_at_the_background(wells: Evaluation, row: int) -> int:
    problem, layout = wells.problem, wells.problem.layout
    values, generations = problem.structure.named(wells.cloud.members[0, row]), problem.structure.generations
    if problem.setup.scales.unlabelled:
        columns = [layout.local.index(going_on(i)) for i in range(generations - 1) if going_on(i) in layout.local]
        free = int(layout.slots.free[layout.design.base[row, columns]].sum())
        return 1 + free if len(columns) > 1 else generations
    halvings = np.log(values["label_median_1"] / values["autofluorescence_median"]) + values["staining"]
    return int(np.clip(np.ceil(halvings / np.log(values["dilution"])), 1, generations))
