"""Numbers, intervals and p values as people read them."""

import math
from typing import Any, NamedTuple

_ROUNDING_NOISE = 1e-9  # what lies nearer to zero is shown as 0
_LEAST_PADDED = 1e-3  # smaller numbers get no trailing zeros
_LEAST_P = 1e-4  # smaller p values are not told apart


class ValueText(NamedTuple):
    value: str
    interval: str


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if abs(value) < _ROUNDING_NOISE:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) >= 10**digits:
        return f"{rounded:,.0f}"
    if abs(value) < _LEAST_PADDED:
        return f"{value:.{digits}g}"
    return f"{value:#.{digits}g}".rstrip(".")


def value_text(entry: dict[str, Any], as_percent: bool = False) -> ValueText:
    factor, suffix = (100, "%") if as_percent else (1, _unit_suffix(entry.get("unit", "")))
    estimate, lower, upper = (
        math.nan if entry[key] is None else entry[key] * factor for key in ("estimate", "lower", "upper")
    )
    if entry.get("status") == "not_determined":
        return ValueText("not determined", "")
    if entry.get("status") == "fixed":
        return ValueText(number(estimate) + suffix, "fixed")
    if math.isnan(estimate) and "status" not in entry:
        return ValueText("–", "")
    if not math.isfinite(lower + upper):
        return ValueText("not determined", f"best fit {number(estimate)}{suffix}" if math.isfinite(estimate) else "")
    return ValueText(number(estimate) + suffix, f"{number(lower)} to {number(upper)}")


def _unit_suffix(unit: str) -> str:
    if unit.startswith("1/"):
        return f" per {unit.removeprefix('1/')}"
    return f" {unit}s" if unit else ""


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return "–"
    return f"<{_LEAST_P:g}" if p_value < _LEAST_P else f"{p_value:.2g}"
