"""A division or death rate from its options: by generation, and over time."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import jax.numpy as jnp

from dlsp_jax import Onset, Piecewise, Rate
from fitting.base.errors import InputError
from fitting.models.declarations import duration, per_generation, stacked, trend
from fitting.models.parameter import Parameter
from fitting.models.population import Clock, Values
from fitting.models.priors import Prior

Law = Literal["constant", "per_generation", "decline"]
Profile = Literal["none", "onset", "piecewise"]
_MOST_KNOTS = 7  # of a default profile; each is a parameter to fit


def declare_rate(
    base: Parameter, law: Law, distinct: int, profile: Profile, knots: tuple[float, ...], clock: Clock
) -> tuple[list[Parameter], Callable[[Values], Rate]]:
    """The parameters, and the rate as a function of their values. `distinct` generations may each have a level."""
    process = base.name.removesuffix("_rate")
    levels = per_generation(base, range(distinct)) if law == "per_generation" else [base]
    decline = trend(f"{process}_decline", f"Fall of the log {process} rate per generation")
    in_time, make_profile = _declare_profile(process, profile, knots, clock)
    declared = list(levels)
    if law == "decline":
        declared.append(decline)

    def make(values: Values) -> Rate:
        return Rate(stacked(values, levels), values[decline.name] if law == "decline" else None, make_profile(values))

    return declared + in_time, make


def _declare_profile(
    process: str, profile: Profile, knots: tuple[float, ...], clock: Clock
) -> tuple[list[Parameter], Callable[[Values], Onset | Piecewise | None]]:
    if profile == "none":
        return [], lambda values: None
    if profile == "onset":
        lag = duration(
            f"{process}_lag", typical=30.0, description=f"Time at which {process} is half switched on", shortest=0.1
        )
        width = duration(
            f"{process}_onset_width",
            typical=4.0,
            description=f"Time scale on which {process} switches on",
            shortest=0.25,
        )
        return [lag, width], lambda values: Onset(values[lag.name], values[width.name])
    if len(knots) < 2 or any(later <= earlier for earlier, later in itertools.pairwise(knots)):
        raise InputError("population.knots: a piecewise profile needs two or more ascending times.")
    factor = Parameter("", typical=1.0, lower=1e-3, upper=1e2, prior=Prior("lognormal", 1.0, 1.5))
    # The rates' own scale leaves one factor redundant, so the middle one is fixed.
    factors = [
        replace(
            factor,
            name=f"{process}_profile_{index}",
            description=f"Factor on {process} at {clock.unit.name} {knot:g}",
            fixed=index == len(knots) // 2,
        )
        for index, knot in enumerate(knots)
    ]
    hours = [clock.hours(knot) for knot in knots]
    return factors, lambda values: Piecewise(jnp.asarray(hours), stacked(values, factors))


def default_knots(times: tuple[float, ...]) -> tuple[float, ...]:
    """The sample times, without those that nearly repeat the one before, and thinned to `_MOST_KNOTS`."""
    least_gap = (times[-1] - times[0]) / (2 * _MOST_KNOTS)
    distinct = [times[0]]
    for time in times[1:]:
        if time - distinct[-1] > least_gap:
            distinct.append(time)
    evenly_picked = [distinct[round(i * (len(distinct) - 1) / (_MOST_KNOTS - 1))] for i in range(_MOST_KNOTS)]
    return tuple(dict.fromkeys(evenly_picked))
