"""Giving the generations back: copies of the files of events, with each event's generation as a channel."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.base.errors import InputError
from fitting.events.channels import ADDED_CHANNELS
from fitting.events.gating import distinct_ends
from fitting.experiment import Experiment, Origin, Sample
from fitting.files.fcs_copy import Added, write_copy
from fitting.files.load import events_at, open_file
from fitting.files.text import sha256
from fitting.results.atomic import staged
from fitting.results.result import Result

_NO_GENERATION = 31  # the top of its axis; a file of whole numbers has none under zero
_PERCENT_SPAN = 128  # the least power of two that holds 100
_LONGEST_STEM = 150  # characters, well within what file systems allow


def save_fcs(result: Result, experiment: Experiment, directory: str | Path) -> list[Path]:
    """Write an FCS file for each culture of `experiment`, with the generations that `fitting.generations` found.

    It has all the events and channels of the original, then `Generation` and `Generation_probability`.
    """
    files = files_to_copy(experiment)
    if "events" not in result.tables or result.record["input_hashes"] != experiment.hashes:
        raise InputError("FCS copies need the result that `fitting.generations` gave for this same experiment.")
    directory, names = Path(directory), _file_names(list(files))
    for path in (directory / name for name in names):
        if path.is_file() and sha256(path) in experiment.hashes.values():
            raise InputError(f"{path}: a copy would replace this input file. Give another --out.")
    table = result.tables["events"]
    rows_of = table.groupby("sample").indices
    opened = functools.lru_cache(maxsize=1)(open_file)  # a file with several data sets is opened once
    with staged(directory) as folder:
        for (origin, samples), name in zip(files.items(), names):
            events = events_at(origin, opened(origin.path))
            if any(sample.values is None or len(sample.values) != events.count for sample in samples):
                raise InputError(f"{origin.path}: it has changed since it was read. Run the analysis again.")
            populations = [table.iloc[rows_of[sample.name]] for sample in samples if sample.name in rows_of]
            write_copy(events, _channels(populations, events.count), folder / name)
    return [directory / name for name in names]


def files_to_copy(experiment: Experiment) -> dict[Origin, list[Sample]]:
    files: dict[Origin, list[Sample]] = {}
    for sample in experiment.samples:
        if sample.origin and sample.role == "sample":
            files.setdefault(sample.origin, []).append(sample)
    if not files:
        raise InputError(f"{experiment.source}: FCS copies need files of single events, and these data have none.")
    return files


def _channels(populations: list[pd.DataFrame], count: int) -> dict[str, Added]:
    """Where populations overlap, an event takes its generation from the first."""
    generation, probability = np.full(count, float(_NO_GENERATION)), np.zeros(count)
    for table in reversed(populations):
        names = [name for name in table if str(name).startswith(("generation_", "unlabelled"))]
        numbers = [_NO_GENERATION if name == "unlabelled" else int(name.rpartition("_")[2]) for name in names]
        chances, rows = table[names].to_numpy(), table["event"].to_numpy() - 1
        generation[rows] = np.minimum(numbers, _NO_GENERATION)[chances.argmax(axis=1)]
        probability[rows] = 100 * chances.max(axis=1)
    added = (
        Added(label=f"{_NO_GENERATION} is none", span=_NO_GENERATION + 1, values=generation),
        Added(label="percent", span=_PERCENT_SPAN, values=probability),
    )
    return dict(zip(ADDED_CHANNELS, added))


def _file_names(origins: list[Origin]) -> list[str]:
    """After the originals, with as much of their paths as tells them apart."""
    parts = []
    for origin in origins:
        path, data_set = origin.path, origin.data_set
        stem = path.name if path.suffix[1:].isdigit() else path.stem
        parts.append([*path.parent.parts[1:], f"{stem} {data_set}" if data_set else stem])
    names: dict[str, str] = {}
    for end in distinct_ends(parts):
        stem = re.sub(r'[\\/:*?"<>|\x00-\x1f]', " ", end)[-_LONGEST_STEM:]
        while stem.casefold() in names:  # a.fcs beside a.csv
            stem += "_"
        names[stem.casefold()] = f"{stem} generations.fcs"
    return list(names.values())
