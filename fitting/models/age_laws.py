"""A waiting time from its options: the family, and how it changes with the generation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import jax.numpy as jnp

from dlsp_jax import waiting_times
from fitting.models.declarations import USUAL_CV, duration, per_generation, rate, spread, stacked, trend
from fitting.models.parameter import Parameter, ShapeDetail, Spread
from fitting.models.population import Values
from fitting.models.priors import Prior

Family = Literal["gamma", "skewed_gamma", "lognormal", "hill", "smith_martin", "exponential"]
Law = Callable[[Values, int], waiting_times.WaitingTime]
_BY_MEAN = ("gamma", "skewed_gamma", "lognormal")  # the other families are given by a rate
_LEAST_SD = 0.8  # hours; about a step of the time grid, which cannot resolve less
# A typical wait of the families with a delay: so much of it is the delay, and the hazard ends the rest.
_DELAYED_SHARE = 0.6
_HAZARD_AFTER_DELAY = 2.5  # per typical wait: 1 / (1 - 0.6)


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
    scale = _scale_parameter(prefix, subject, family, typical)
    scales = per_generation(scale, generations) if by_generation == "free" else [scale]
    shape = _shape_parameters(prefix, subject, family, typical)
    slowing = trend(f"{prefix}_slowing", f"Rise of the log {subject} per generation")
    declared = [*scales, *shape.values()]
    if by_generation == "trend":
        declared.append(slowing)

    waiting_time = getattr(waiting_times, family.removeprefix("skewed_"))
    scale_argument, sign_of_slowing = ("mean", 1) if family in _BY_MEAN else ("rate", -1)

    def law(values: Values, rows: int) -> waiting_times.WaitingTime:
        by_row = stacked(values, scales)
        if by_generation == "trend":
            by_row = by_row * jnp.exp(sign_of_slowing * values[slowing.name] * jnp.arange(rows))
        shape_arguments = {argument: values[parameter.name] for argument, parameter in shape.items()}
        return waiting_time(**{scale_argument: by_row}, **shape_arguments)

    return declared, law


def _scale_parameter(prefix: str, subject: str, family: Family, typical: float) -> Parameter:
    if family in _BY_MEAN:
        return duration(f"{prefix}_mean", typical, f"Mean {subject}")
    hazard = 1 / typical if family == "exponential" else _HAZARD_AFTER_DELAY / typical
    return rate(f"{prefix}_rate", hazard, f"Full hazard that ends the {subject}")


def _shape_parameters(prefix: str, subject: str, family: Family, typical: float) -> dict[str, Parameter]:
    """By their argument's name in the family's function of `waiting_times`."""
    delay = _DELAYED_SHARE * typical
    if family == "exponential":
        return {}
    if family == "smith_martin":
        return {"delay": duration(f"{prefix}_delay", delay, f"Shortest {subject}", shortest=0.1)}
    if family == "hill":
        half_age = duration(f"{prefix}_half_age", delay, f"Age of half the hazard that ends the {subject}")
        steepness = Parameter(
            f"{prefix}_steepness",
            typical=6.0,
            lower=1.0,
            upper=100.0,
            description=f"Steepness of the hazard that ends the {subject}",
            prior=Prior("lognormal", 6.0, 1.0),
        )
        return {"half_age": half_age, "steepness": steepness}

    cv = spread(f"{prefix}_cv", USUAL_CV, f"Spread (SD over mean) of the {subject}")
    shape: dict[str, Parameter] = {"cv": replace(Spread(**vars(cv)), lower=min(cv.lower, _LEAST_SD / typical))}
    if family == "skewed_gamma":
        description = f"Skew of the {subject}: 0 for a gamma, 1 for a delay plus an exponential"
        shape["skew"] = ShapeDetail(
            f"{prefix}_skew", typical=0.3, lower=0.0, upper=1.0, description=description, support="share"
        )
    return shape
