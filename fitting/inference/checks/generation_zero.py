"""What the peaks leave in doubt about which generation is which, and about which cells belong to none."""

import math

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.statistics import flowjo_statistics
from fitting.inference.uncertainty.ensemble import centre
from fitting.peaks.fading import faded
from fitting.peaks.reading import DOUBTFUL, Stain, shifted

_HARDLY_DIVIDED = 0.9  # the share of a sample in generation 0
_HOW_TO_CHOOSE = (
    "--generation-0, or label.generation_0 in the model file: control, brightest, or the peak's fluorescence"
)


def numbering_notices(wells: Evaluation) -> list[Notice]:
    setup, reading = wells.problem.setup, wells.problem.setup.reading
    if reading is None:
        return []
    # Under merged peaks, a kinetic model has found its own numbering.
    is_as_read = reading.is_clear or not setup.kinetic
    doubtful = [
        stain for stain in reading.stains if is_as_read and stain.rivals and stain.rivals[0].log_odds > -DOUBTFUL
    ]
    adrift = [stain for stain in reading.stains if not (stain.is_anchored or _starts_undivided(wells, stain))]
    notices = []
    if doubtful:
        answers = listing([_both_answers(wells, stain, is_as_read) for stain in doubtful], 4, ". ")
        message = f"Two numberings of the peaks fit about equally well. {answers}. Settle it with {_HOW_TO_CHOOSE}."
        notices.append(Notice("ambiguous_generation_0", message))
    if adrift:
        which = f" for {listing([stain.name or 'the rest' for stain in adrift])}" * (len(reading.stains) > 1)
        others = [f" {_both_answers(wells, stain, is_as_read)}." for stain in adrift if stain not in doubtful]
        message = (
            f"No sample shows for certain where undivided cells lie{which}, so the generation numbers may be off by "
            f"one or more.{''.join(others[:2])} An undivided control, or a sample at the origin, from the same "
            "stained cells would settle it."
        )
        notices.append(Notice("no_undivided_control", message))
    if borrowed := [sample.name for sample, well in reading.wells.items() if well.is_borrowed and is_as_read]:
        message = (
            f"The peaks of {listing(borrowed)} lie between those of the other wells, and are numbered on their own."
        )
        notices.append(Notice("borrowed_numbering", message))
    return notices


def _starts_undivided(wells: Evaluation, stain: Stain) -> bool:
    """In a kinetic fit, whose clock says that one peak so early is generation 0."""
    cells = centre(wells.cloud, wells.cells)
    shares = [(own := wells.of_sample(sample, cells))[0] / own.sum() for sample in stain.cultures]
    return wells.problem.setup.kinetic and max(shares) > _HARDLY_DIVIDED


def _both_answers(wells: Evaluation, stain: Stain, is_as_read: bool) -> str:
    """At the first harvest where they differ."""
    setup, cells = wells.problem.setup, centre(wells.cloud, wells.cells)
    more = stain.rivals[0].more if stain.rivals and is_as_read else dict.fromkeys(stain.cultures, 1)
    harvest = min(setup.harvest(sample) for sample in stain.cultures if more[sample])
    samples = [sample for sample in stain.cultures if setup.harvest(sample) == harvest]
    values = wells.problem.structure.named(wells.of_sample(samples[0], wells.cloud.members[0]))
    lost = faded(values.get("label_loss_rate", 0), values.get("label_loss_decay", 0), setup.label_hours(samples[0]))
    position = values["label_median_1"] * math.exp(values["staining"] - lost)

    def answer(is_other: bool) -> str:
        each = [flowjo_statistics(shifted(wells.of_sample(s, cells), more[s] * is_other)) for s in samples]
        divided, index = (np.mean([own[name] for own in each]) for name in ("percent_divided", "division_index"))
        place = position * values["dilution"] ** (more[samples[0]] * is_other)
        return f"at {place:,.0f}, {divided:.1f}% divided with a division index of {index:.2f}"

    has_times = len(set(map(setup.harvest, stain.cultures))) > 1
    when = f"at {setup.unit.name} {samples[0].time or 0:g}" * has_times
    whose = " ".join(filter(None, [stain.name and f"for {stain.name}", when]))
    sentence = f"{whose}{', ' * bool(whose)}with generation 0 {answer(False)} (taken here); {answer(True)}"
    return sentence[0].upper() + sentence[1:]


def unlabelled_notices(wells: Evaluation) -> list[Notice]:
    setup = wells.problem.setup
    if setup.reading is None or (hump := setup.reading.hump) is None:
        return []
    if setup.scales.unlabelled:
        shares = centre(wells.cloud, wells.unlabelled_share)[wells.problem.observed.divides]
        amount = " to ".join(dict.fromkeys([f"{shares.min():.0%}", f"{shares.max():.0%}"]))
        message = (
            f"The dimmest peak, {amount} of a well's events, is taken as unlabelled cells and left out: a mean of "
            f"{hump.diluted_if_unlabelled:.1f}% diluted. If these cells have divided, it is "
            f"{hump.diluted_if_divided:.1f}%; then give --no-unlabelled, or set unlabelled = false under [measurement]."
        )
        return [Notice("unlabelled_cells", message)]
    message = (
        f"The dimmest peak is taken as cells that have divided: a mean of {hump.diluted_if_divided:.1f}% diluted. If "
        f"they were never stained, it is {hump.diluted_if_unlabelled:.1f}%; then give --unlabelled, or set "
        "unlabelled = true under [measurement]."
    )
    return [Notice("dim_cells", message)] if hump.log_odds > -DOUBTFUL else []
