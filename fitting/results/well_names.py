"""Wells as people read them: short names, in the order of time. The tables keep the names that were given."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_SHORT = 24  # characters, up to which a name stays as it is
_UNITS = {"minute": "{:g} min", "hour": "{:g} h", "day": "day {:g}", "week": "week {:g}"}


def well_titles(record: Mapping[str, Any]) -> dict[str, str]:
    """By name. A long one, such as an export's, becomes "WT, 72 h, A4" if the sheet says that much."""
    samples = sorted(record["samples"], key=lambda sample: -1 if sample["time"] is None else sample["time"])
    described = {
        sample["name"]: _described(sample, record["time_unit"]) for sample in samples if len(sample["name"]) > _SHORT
    }
    alike = Counter(described.values())
    so_far: Counter[str] = Counter()
    titles = {}
    for sample in samples:
        name = sample["name"]
        title = described.get(name)
        if title and alike[title] > 1:
            so_far[title] += 1
            title = f"{title}, no. {so_far[title]}"
        titles[name] = title if title and len(title) < len(name) else name
    return titles


def in_order_of_time(record: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    wanted = set(names)
    return [name for name in well_titles(record) if name in wanted]


def with_titles(message: str, titles: Mapping[str, str]) -> str:
    changed = sorted((name for name in titles if titles[name] != name), key=len, reverse=True)
    if not changed:
        return message
    return re.sub("|".join(map(re.escape, changed)), lambda match: titles[match[0]], message)


def _described(sample: Mapping[str, Any], unit: str) -> str:
    """Empty unless it has a time or a place, without which a condition's wells could not be found again."""
    if sample["time"] is None and not sample.get("well"):
        return ""
    place = sample.get("well")
    if not place and sample.get("replicate"):
        place = f"replicate {sample['replicate']}"
    return ", ".join(filter(None, [culture_and_time(sample, unit), place]))


def culture_and_time(sample: Mapping[str, Any], unit: str) -> str:
    parts = [sample.get(key) for key in ("population", "donor", "condition", "dose")]
    parts += sample.get("factors", {}).values()
    if sample["role"] != "sample":
        parts.append(sample["role"])
    if sample["time"] is not None:
        parts.append(_UNITS.get(unit, "time {:g}").format(round(sample["time"], 2)))
    return ", ".join(filter(None, parts))
