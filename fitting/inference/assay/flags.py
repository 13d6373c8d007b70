"""The wells of an assay that deserve a second look. They stay in every mean."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.experiment import Sample
from fitting.inference.assay.harvests import Harvest
from fitting.observations.histogram import cdf_distance

# A well is far from its replicates if their cumulative shares differ by this much, and by a multiple of what is usual.
_FAR = 0.15
_TIMES_USUAL = 4.0
_LEAST_FOR_USUAL = 7  # wells with replicates; among fewer, the odd ones would set the median
_MOST_NAMED = 12  # wells in one warning


def flag_wells(
    shares: dict[Sample, Floats], labelled_events: dict[Sample, float], least_events: int, harvests: list[Harvest]
) -> tuple[dict[Sample, list[str]], list[Notice]]:
    """The codes of each flagged well, and a notice for each code."""
    sparse = [well for well, events in labelled_events.items() if well.role != "unstained" and events < least_events]
    far = _far_from_replicates(shares, harvests)
    flags: dict[Sample, list[str]] = {}
    notices = []
    for code, flagged, cause in (
        ("few_events", sparse, f"Fewer than {least_events:,} labelled events"),
        ("far_from_replicates", far, "Generation shares far from those of the replicates"),
    ):
        if not flagged:
            continue
        for well in flagged:
            flags.setdefault(well, []).append(code)
        message = (
            f"{cause}: {listing([well.name for well in flagged], most=_MOST_NAMED)}. "
            "They stay in every mean; to leave one out, give a reason in a column `exclude`."
        )
        notices.append(Notice(code, message))
    return flags, notices


def _far_from_replicates(shares: dict[Sample, Floats], harvests: list[Harvest]) -> list[Sample]:
    distances: dict[Sample, float] = {}
    for harvest in harvests:
        for wells in harvest.values():
            for donor in dict.fromkeys(well.donor for well in wells):
                replicates = [well for well in wells if well.donor == donor]
                distances |= zip(replicates, _from_the_others(np.array([shares[well] for well in replicates])))
    usual = np.median(list(distances.values())) if len(distances) >= _LEAST_FOR_USUAL else 0.0
    return [well for well, distance in distances.items() if distance > max(_FAR, _TIMES_USUAL * usual)]


def _from_the_others(cells: Floats) -> list[float]:
    """Each replicate's distance from the nearest other, so that one bad well does not mark the good ones."""
    if len(cells) < 2:
        return []
    return np.sort(cdf_distance(cells[:, None], cells[None]), axis=1)[:, 1].tolist()
