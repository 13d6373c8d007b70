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
    return [_FIT, _SAMPLE, _GENERATIONS] if any(len(own) > 1 for own in times.values()) else [_GENERATIONS]


def design_in_words(rows: Wells) -> str:
    cultures = [fields for fields in rows if fields["role"] == "sample"]
    counts = {"stimulated well": len(cultures)}
    counts |= {name: len({own[name] for own in cultures} - {None}) for name in ("donor", "condition", "dose", "time")}
    counts |= {f"{role} control": sum(own["role"] == role for own in rows) for role in ("undivided", "unstained")}
    return ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count) + "."
