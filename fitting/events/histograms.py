"""Bin all samples alike, and join them into an experiment."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, Notice, listing
from fitting.events.beads import bead_notices, with_cells_from_beads
from fitting.events.binning import count_events, cut_off_at, is_geometric, shared_edges, thinned
from fitting.events.options import DataOptions
from fitting.events.scale import refuse_disguised_logs, to_linear
from fitting.events.wells import DyeValues, Entry, Histogram, WellReader
from fitting.experiment import EventTally, Experiment, Sample

_OF_THE_WELL = ("time", "role", "condition", "donor", "dose", "replicate", "well", "factors")
_LEAST_WEIGHT = 1e-12  # of a bin, so that an empty histogram's weights can still be made to add up to 1


def assemble(
    entries: Sequence[Entry], options: DataOptions, time_unit: str | None, source: str, reader: WellReader | None = None
) -> Experiment:
    """`reader` is the one that gated the entries."""
    if reader:
        reader.check_populations()
    dyes = [(fields["name"], data) for data, fields in entries if isinstance(data, DyeValues)]
    if options.needs_events and len(dyes) < len(entries):
        raise InputError(f"{source}: gates need single events, and these are histograms. Remove the gates.")
    if (options.markers or options.positive_above) and len(dyes) < len(entries):
        raise InputError(f"{source}: markers need single events, and these are histograms. Remove the markers.")
    pools = [thinned(dye.values[~np.isnan(dye.values)]) for _, dye in dyes]
    edges = shared_edges(pools, options.bins, source) if dyes else np.empty(0)

    def sample(data: DyeValues | Histogram, fields: dict[str, Any]) -> Sample:
        if isinstance(data, DyeValues):
            return _binned(data, fields, edges)
        fields = with_cells_from_beads(fields, float(np.nansum(data.counts)), gated_beads=None)
        return Sample(edges=to_linear(data.edges, options, source), counts=data.counts, **fields)

    try:
        described = in_their_wells([entry.fields for entry in entries])
        samples = [sample(entry.data, fields) for entry, fields in zip(entries, described)]
        experiment = Experiment(tuple(samples), time_unit, source=source)
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    if options.scale is None:
        _check_scale(entries, source)
    notices = _detector_notices(dyes) + _cut_notices(dyes) + bead_notices([entry.fields for entry in entries], options)
    channel = ", ".join(dict.fromkeys(dye.channel.name for _, dye in dyes)) or None
    if reader is None:
        return replace(experiment, channel=channel, notices=tuple(notices))
    return replace(
        experiment,
        channel=channel,
        notices=(*notices, *reader.notices),
        gate_counts=tuple(reader.counts),
        gate_pictures=reader.pictures,
    )


def in_their_wells(samples: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Samples that differ only in their population come from one well; several such are matched in their order."""
    seen: Counter[Hashable] = Counter()
    first_names: dict[Hashable, str] = {}
    placed = []
    for fields in samples:
        if fields.get("population") and not fields.get("vessel"):
            culture = tuple(str(fields.get(key)) for key in _OF_THE_WELL)
            seen[culture, fields["population"]] += 1
            place = culture, seen[culture, fields["population"]]
            fields = fields | {"vessel": first_names.setdefault(place, fields["name"])}
        placed.append(fields)
    return placed


def _binned(dye: DyeValues, fields: dict[str, Any], edges: Floats) -> Sample:
    """A bin that a gate on the dye reaches into counts as not measured, which conditions the rest on the cut."""
    is_measured = (edges[:-1] >= dye.cut.lower) & (edges[1:] <= dye.cut.upper)
    values, markers = dye.values, dye.markers
    if not is_measured.all():
        is_whole = is_measured[np.searchsorted(edges[1:-1], values, side="right")]
        markers = {name: levels[is_whole[~np.isnan(values)]] for name, levels in markers.items()}
        values = np.where(is_whole, values, np.nan)
    kept = values[~np.isnan(values)]
    tally = EventTally(
        read=len(values),
        kept=len(kept),
        non_positive=int((kept <= 0).sum()),
        saturated=int((kept >= dye.channel.ceiling).sum()),
        beads=int(dye.bead_events or fields.get("bead_events") or 0),
        below_gate=dye.cut.below,
        above_gate=dye.cut.above,
    )
    fields = with_cells_from_beads(fields, len(kept), dye.bead_events)
    # Nor was anything measured below the limit at which an export ends. One far under the bins is only the last stray.
    limit = cut_off_at(kept) if is_measured[0] else -np.inf
    if limit > 2 * edges[1] - edges[2]:
        edges = edges.copy()
        edges[np.searchsorted(edges, limit, side="right") - 1] = limit
        is_measured &= edges[1:] > limit
    counts = np.where(is_measured, count_events(kept, edges), np.nan)
    return Sample(edges=edges, counts=counts, **fields, tally=tally, values=values, markers=markers)


def _check_scale(entries: Sequence[Entry], source: str) -> None:
    values, weights = [], []
    for data, _ in entries:
        if isinstance(data, DyeValues) and not data.channel.is_surely_linear:
            values.append(thinned(data.values[~np.isnan(data.values)]) * data.channel.gain)
            weights.append(np.ones(len(values[-1])))
        elif isinstance(data, Histogram) and not is_geometric(data.edges):
            finite = np.isfinite(data.edges[1:])
            values.append(data.edges[1:][finite])
            weights.append(np.nan_to_num(data.counts[finite]) + _LEAST_WEIGHT)
    if values:
        refuse_disguised_logs(values, weights, source)


def _detector_notices(dyes: list[tuple[str, DyeValues]]) -> list[Notice]:
    notices = []
    for code, subject, settings in (
        ("voltage", "The dye channel's voltage or gain", [dye.channel.voltage for _, dye in dyes]),
        ("channel", "The dye channel's name", [dye.channel.name for _, dye in dyes]),
        ("compensation", "The compensation", [dye.compensation for _, dye in dyes]),
    ):
        files: dict[Hashable, list[str]] = {}
        for (name, _), setting in zip(dyes, settings):
            if setting is not None:
                files.setdefault(setting, []).append(name)
        if len(files) < 2:
            continue
        groups = [
            f"{_setting_in_words(setting, number)} in {listing(names, most=4)}"
            for number, (setting, names) in enumerate(files.items(), start=1)
        ]
        listed = listing(groups, most=6, separator="; ")
        message = f"{subject} differs between files ({listed}), so their brightness may not compare."
        notices.append(Notice(code, message))
    return notices


def _setting_in_words(setting: Hashable, number: int) -> str:
    """A compensation is too long to show, and goes by its number."""
    if not isinstance(setting, frozenset):
        return str(setting)
    return f"matrix {number}" if setting else "none"


def _cut_notices(dyes: list[tuple[str, DyeValues]]) -> list[Notice]:
    names = [name for name, dye in dyes if np.isfinite([dye.cut.lower, dye.cut.upper]).any()]
    if not names:
        return []
    message = (
        f"A gate on the dye's own channel cuts the histogram of {listing(names)}. The likelihood allows for the cut, "
        "so what the result says of cells beyond it rests on the model alone."
    )
    return [Notice("gate_on_dye", message)]
