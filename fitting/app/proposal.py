"""Which analyses a sheet's design supports."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Wells = Sequence[Mapping[str, Any]]


class Analysis(NamedTuple):
    command: str
    title: str
    description: str


_GENERATIONS = Analysis(
    "generations",
    "Generations and statistics",
    "The share of each generation in every well, the division index and its kin, and suppression with its EC50.",
)
_FIT = Analysis("fit", "Kinetics", "The time to first division, the cycle time and, with cell counts, the death rate.")
_SAMPLE = Analysis(
    "sample",
    "Kinetics with a posterior",
    "The same by Bayesian sampling. It takes minutes, and suits a few dozen wells.",
)


def supported_analyses(wells: Wells) -> list[Analysis]:
    """The proposed one comes first. Donors that were each harvested once, at their own time, make no course."""
    times: dict[str | None, set[float]] = {}
    for fields in wells:
        if fields["role"] == "sample" and fields["time"]:
            times.setdefault(fields["donor"], set()).add(fields["time"])
    is_course = any(len(donor_times) > 1 for donor_times in times.values())
    return [_FIT, _SAMPLE, _GENERATIONS] if is_course else [_GENERATIONS]


def design_in_words(wells: Wells) -> str:
    cultures = [fields for fields in wells if fields["role"] == "sample"]
    counts = {"stimulated well": len(cultures)}
    for name in ("donor", "condition", "dose", "time"):
        counts[name] = len({fields[name] for fields in cultures} - {None})
    for role in ("undivided", "unstained"):
        counts[f"{role} control"] = sum(fields["role"] == role for fields in wells)
    return ", ".join(counted(count, noun) for noun, count in counts.items() if count) + "."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"
