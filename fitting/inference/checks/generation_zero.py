"""Whether the peaks show which generation is which, and which cells belong to none."""

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.uncertainty.ensemble import centre

_HARDLY_DIVIDED = 0.9  # the share of a sample in generation 0
_RESTING = 0.03  # the share of founders that stay undivided, and so mark generation 0 at every time


def anchor_notices(wells: Evaluation, undivided_at_end: Floats | None = None) -> list[Notice]:
    """Generation 0 shows as a control or, under a kinetic model, as cells that have not divided.

    An anchor serves only the cells that were stained with it. `undivided_at_end` goes by arm.
    """
    setup, layout = wells.problem.setup, wells.problem.layout
    cells = centre(wells.cloud, wells.cells)
    label = layout.design.base[:, layout.local.index("label_median_1")]
    has_several_labels = len(set(label)) > 1
    is_anchored: dict[tuple[str | None, ...], bool] = {}
    for row, (sample, culture, _) in enumerate(layout.rows):
        if sample.role != "unstained" and sample not in wells.problem.left_out:
            shows_it = setup.is_undivided(sample)
            if undivided_at_end is None:
                shows_it |= setup.model.label.generation_0_of(sample.donor) != "auto"
            else:
                shows_it |= (
                    cells[row, 0] > _HARDLY_DIVIDED * cells[row].sum() or undivided_at_end[culture.arm] > _RESTING
                )
            pool = layout.slots[label[row]].owner, culture.donor if len(setup.experiment.donors) > 1 else None
            is_anchored[pool] = is_anchored.get(pool, False) or bool(shows_it)
    adrift = [pool for pool, anchored in is_anchored.items() if not anchored]
    if not adrift:
        return []
    is_partial = len(adrift) < len(is_anchored) or has_several_labels
    which = f" for {listing([', '.join(filter(None, pool)) or 'the rest' for pool in adrift])}" * is_partial
    message = (
        f"No sample shows for certain where undivided cells lie{which}, so the generation numbers may be off by one "
        "or more. An undivided control, or a sample at the origin, from the same stained cells would settle it."
    )
    return [Notice("no_undivided_control", message)]


def unlabelled_notices(wells: Evaluation) -> list[Notice]:
    if not wells.problem.setup.scales.unlabelled:
        return []
    shares = centre(wells.cloud, wells.unlabelled_share)[wells.problem.observed.divides]
    amount = " to ".join(dict.fromkeys([f"{shares.min():.0%}", f"{shares.max():.0%}"]))
    message = (
        f"The dimmest peak, {amount} of a well's events, is taken as unlabelled cells and left out of the statistics. "
        "If these are cells that divided, give --no-unlabelled, or set unlabelled = false under [measurement]."
    )
    return [Notice("unlabelled_cells", message)]
