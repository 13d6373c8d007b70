"""What the peaks leave in doubt about which generation is which, and about which cells belong to none."""

import math

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import flowjo_statistics
from fitting.inference.uncertainty.ensemble import centre
from fitting.peaks.fading import faded
from fitting.peaks.pools import condition_of
from fitting.peaks.reading import DOUBTFUL, Rival, Stain, shifted

_HARDLY_DIVIDED = 0.9  # the share of a sample in generation 0
_PILED_UP, _FEW_EVENTS = 0.008, 10  # the share of a well's events, and their number, that make a pile in the top bin
_HOW_TO_SETTLE = (
    "To settle it, state which peak is generation 0 in the first harvest after the origin. Best is an undivided "
    "control from the same time."
)


def numbering_notices(wells: Evaluation) -> list[Notice]:
    setup, reading = wells.problem.setup, wells.problem.setup.reading
    if reading is None:
        return []
    # Under merged peaks, a kinetic model has found its own numbering.
    is_as_read = reading.is_clear or not setup.kinetic
    doubtful = [stain for stain in reading.stains if is_as_read and _doubts(stain)]
    unanchored = [stain for stain in reading.stains if not (stain.is_anchored or _starts_undivided(wells, stain))]
    notices = _saturation_notices(list(reading.wells))
    if doubtful:
        answers = listing([_answers(wells, stain, _doubts(stain)) for stain in doubtful], most=4, separator=". ")
        message = f"The peaks can be numbered in more than one way. {answers}. {_HOW_TO_SETTLE}"
        notices.append(Notice("ambiguous_generation_0", message))
    if unanchored:
        names = listing([stain.name or "the rest" for stain in unanchored])
        which = f" for {names}" if len(reading.stains) > 1 else ""
        others = [f" {_answers(wells, stain, [_one_more(stain)])}." for stain in unanchored if stain not in doubtful]
        message = (
            f"No sample shows for certain where undivided cells lie{which}, so the generation numbers may be off by "
            f"one or more.{''.join(others[:2])} An undivided control, or a sample at the origin, from the same "
            "stained cells would settle it."
        )
        notices.append(Notice("no_undivided_control", message))
    borrowed = [sample.name for sample, well in reading.wells.items() if well.is_out_of_step]
    if borrowed and is_as_read:
        message = (
            f"The peaks of {listing(borrowed)} lie between those of the other wells, and are numbered on their own."
        )
        notices.append(Notice("borrowed_numbering", message))
    return notices


def _saturation_notices(samples: list[Sample]) -> list[Notice]:
    """The open bin at the top holds a few events in ten thousand, unless they are piled up at the axis's end."""
    shares = {s.name: s.counts[-1] / s.events for s in samples if np.isinf(s.edges[-1]) and s.counts[-1] >= _FEW_EVENTS}
    piled = sorted((name for name in shares if shares[name] > _PILED_UP), key=lambda name: -shares[name])
    if not piled:
        return []
    wells = listing([f"{name} ({shares[name]:.0%})" for name in piled], most=4)
    message = (
        f"Events are piled up at the bright end of the axis in {wells}. "
        "If they are cells, their peaks cannot be told apart, and the generation numbers may be too low: measure at a "
        "lower voltage. If they are beads or clumps, gate them away."
    )
    return [Notice("saturated", message)]


def _starts_undivided(wells: Evaluation, stain: Stain) -> bool:
    """In a kinetic fit, whose clock says that one peak so early is generation 0."""
    if not wells.problem.setup.kinetic:
        return False
    cells = centre(wells.cloud, wells.cells)
    of_cultures = [wells.of_sample(sample, cells) for sample in stain.cultures]
    return max(by_generation[0] / by_generation.sum() for by_generation in of_cultures) > _HARDLY_DIVIDED


def _answers(wells: Evaluation, stain: Stain, rivals: list[Rival]) -> str:
    """A sentence with the main statistics under each numbering, for the first wells in which they differ."""
    setup, cells = wells.problem.setup, centre(wells.cloud, wells.cells)
    harvest = min(setup.harvest(sample) for sample in stain.cultures if rivals[0].more[sample])
    samples = [sample for sample in stain.cultures if setup.harvest(sample) == harvest and rivals[0].more[sample]]
    values = wells.problem.structure.named(wells.of_sample(samples[0], wells.cloud.members[0]))
    lost = faded(values.get("label_loss_rate", 0), values.get("label_loss_decay", 0), setup.label_hours(samples[0]))
    position = values["label_median_1"] * math.exp(values["staining"] - lost)

    def answer(more: int) -> str:
        by_well = [flowjo_statistics(shifted(wells.of_sample(sample, cells), more)) for sample in samples]
        divided = np.mean([statistics["percent_divided"] for statistics in by_well])
        index = np.mean([statistics["division_index"] for statistics in by_well])
        place = position * values["dilution"] ** more
        return f"at {place:,.0f}, {divided:.1f}% divided with a division index of {index:.2f}"

    others = [answer(more) for more in dict.fromkeys(rival.more[samples[0]] for rival in rivals) if more]
    answers = f"with generation 0 {answer(more=0)} (taken here); {'; '.join(others)}"
    sentence = ", ".join([*_which_wells(setup, stain, samples), answers])
    return sentence[0].upper() + sentence[1:]


def _which_wells(setup: Setup, stain: Stain, samples: list[Sample]) -> list[str]:
    """The phrases that tell these samples of one harvest from the others."""
    names: list[str | None] = [stain.name]
    conditions = {condition_of(sample) for sample in samples}
    if len(conditions) == 1 and len({condition_of(sample) for sample in stain.cultures}) > 1:
        names.append(conditions.pop())
    phrases = []
    if any(names):
        phrases.append(f"for {', '.join(filter(None, names))}")
    if len(set(map(setup.harvest, stain.cultures))) > 1:
        phrases.append(f"at {setup.unit.name} {samples[0].time or 0:g}")
    return phrases


def _doubts(stain: Stain) -> list[Rival]:
    return [rival for rival in stain.rivals if rival.log_odds > -DOUBTFUL]


def _one_more(stain: Stain) -> Rival:
    return Rival(-DOUBTFUL, dict.fromkeys(stain.cultures, 1))


def unlabelled_notices(wells: Evaluation) -> list[Notice]:
    setup, cultures = wells.problem.setup, wells.problem.observed.divides
    if setup.reading is None or setup.reading.hump is None:
        return []
    hump = setup.reading.hump
    cells = centre(wells.cloud, wells.cells)[cultures]
    unlabelled = centre(wells.cloud, wells.unlabelled_share)[cultures]
    undivided = cells[:, 0] / cells.sum(axis=1)
    if setup.scales.unlabelled:
        message = (
            f"The dimmest peak, up to {unlabelled.max():.0%} of a well's events, is taken as unlabelled cells and left "
            f"out: a mean of {1 - undivided.mean():.1%} diluted. If these cells have divided, it is "
            f"{1 - np.mean(undivided * (1 - unlabelled)):.1%}; then state that there are no unlabelled cells."
        )
        return [Notice("unlabelled_cells", message)]
    message = (
        f"The dimmest peak is taken as cells that have divided: a mean of {1 - undivided.mean():.1%} diluted. If "
        f"they were never stained, it is {hump.diluted_if_unlabelled:.1f}%; then state that there are "
        "unlabelled cells."
    )
    return [Notice("dim_cells", message)] if hump.log_odds > -DOUBTFUL else []
