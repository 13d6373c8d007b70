"""A waiting time from its options: the family, and how it changes with the generation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import jax.numpy as jnp

from dlsp_jax import waiting_times
from fitting.models.declarations import duration, per_generation, rate, spread, stacked, trend
from fitting.models.parameter import Parameter, ShapeDetail, Spread
from fitting.models.population import Values
from fitting.models.priors import Prior

Family = Literal["gamma", "skewed_gamma", "lognormal", "hill", "smith_martin", "exponential"]
Law = Callable[[Values, int], waiting_times.WaitingTime]
_BY_MEAN = ("gamma", "skewed_gamma", "lognormal")
_LEAST_SD = 0.8  # hours


def declare_law(
    prefix: str,
    subject: str,
    family: Family,
    typical: float,
    by_generation: Literal["none", "trend", "free"] = "none",
    generations: Sequence[int] = (),
) -> tuple[list[Parameter], Law]:
    """The parameters, and a function of their values and the number of rows wanted.

    The first parameter of each family (the mean, or the rate) is the one that varies by generation.
    """
    if family in _BY_MEAN:
        scale = duration(f"{prefix}_mean", typical, f"Mean {subject}")
        cv = spread(f"{prefix}_cv", 0.35, f"Spread (SD over mean) of the {subject}")
        # The least spread is one of about a step of the time grid.
        shape: dict[str, Parameter] = {"cv": replace(Spread(**vars(cv)), lower=min(cv.lower, _LEAST_SD / typical))}
    else:
        hazard = (1 if family == "exponential" else 2.5) / typical
        scale, shape = rate(f"{prefix}_rate", hazard, f"Full hazard that ends the {subject}"), {}
    if family == "skewed_gamma":
        description = f"Skew of the {subject}: 0 for a gamma, 1 for a delay plus an exponential"
        shape["skew"] = ShapeDetail(f"{prefix}_skew", 0.3, 0.0, 1.0, "", description, "share")
    if family == "smith_martin":
        shape = {"delay": duration(f"{prefix}_delay", 0.6 * typical, f"Shortest {subject}", shortest=0.1)}
    if family == "hill":
        steepness = f"Steepness of the hazard that ends the {subject}"
        shape = {
            "half_age": duration(
                f"{prefix}_half_age", 0.6 * typical, f"Age of half the hazard that ends the {subject}"
            ),
            "steepness": Parameter(
                f"{prefix}_steepness", 6.0, 1.0, 100.0, "", steepness, prior=Prior("lognormal", 6.0, 1.0)
            ),
        }
    scales = per_generation(scale, generations) if by_generation == "free" else [scale]
    slowing = trend(f"{prefix}_slowing", f"Rise of the log {subject} per generation")
    argument, sign = ("mean", 1) if family in _BY_MEAN else ("rate", -1)

    def make(values: Values, rows: int) -> waiting_times.WaitingTime:
        first = stacked(values, scales)
        if by_generation == "trend":
            first = first * jnp.exp(sign * values[slowing.name] * jnp.arange(rows))
        others = {name: values[parameter.name] for name, parameter in shape.items()}
        return getattr(waiting_times, family.removeprefix("skewed_"))(**{argument: first}, **others)

    return [*scales, *shape.values(), *[slowing] * (by_generation == "trend")], make
