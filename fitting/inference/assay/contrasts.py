"""The differences between the arms of an assay, harvest by harvest."""

import itertools

from fitting.base.errors import Notice, listing
from fitting.base.units import NEARLY_THEN
from fitting.design.arms import Arms
from fitting.design.comparisons import Comparison, comparisons
from fitting.design.setup import Setup
from fitting.inference.assay.harvests import Harvest, hours_apart, mean_time
from fitting.inference.assay.well_values import WellValues, paired_where_possible
from fitting.inference.checks.design import unpaired_notices
from fitting.inference.tables.entries import Entry, contrast_entry


def assay_contrasts(
    setup: Setup, arms: Arms, harvests: list[Harvest], compared: list[WellValues]
) -> tuple[list[Entry], list[Notice]]:
    entries: dict[str, list[Entry]] = {name: [] for values in compared for name in values.names}
    unpaired: set[str] = set()
    wanted = comparisons(arms)
    widest_gaps: dict[str, float] = {}  # of the comparisons that were made
    for harvest, comparison, values in itertools.product(harvests, wanted, compared):
        wells = [[well for well in harvest.get(arm, []) if well in values.estimates] for arm in comparison.weights]
        if not all(wells):
            continue
        time = mean_time([well for arm_wells in wells for well in arm_wells])
        gap = hours_apart(setup, wells)
        if gap and gap > NEARLY_THEN * setup.hours(time):  # they would differ by the time alone
            continue
        widest_gaps[_title(comparison)] = max(gap, widest_gaps.get(_title(comparison), 0.0))
        groups, left_out = paired_where_possible(list(zip(comparison.weights.values(), wells)))
        tested = values.tested(groups)
        unpaired |= left_out
        for index, name in enumerate(values.names):
            entry = contrast_entry(name, comparison, tested.at(index), is_ratio=False, unit="", time_unit=setup.unit)
            entries[name].append(entry | {"time": time})
    notices = [*unpaired_notices(unpaired), *_time_notices(wanted, widest_gaps)]
    return list(itertools.chain.from_iterable(entries.values())), notices


def _title(comparison: Comparison) -> str:
    return f"{comparison.condition} against {comparison.reference}"


def _time_notices(wanted: list[Comparison], widest_gaps: dict[str, float]) -> list[Notice]:
    sentences = []
    if missing := [title for title in map(_title, wanted) if title not in widest_gaps]:
        sentences.append(f"There is no contrast of {listing(missing)}: they were not harvested at the same time.")
    if apart := [f"{title} ({gap:.2g} h)" for title, gap in widest_gaps.items() if gap]:
        sentences.append(f"These were harvested hours apart, which their contrast includes: {listing(apart)}.")
    if not sentences:
        return []
    return [Notice("different_times", " ".join([*sentences, "A fit of the kinetics allows for the time."]))]
