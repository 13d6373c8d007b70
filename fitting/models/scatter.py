"""How donors, cultures and wells differ: the standard deviations of their effects, with priors.

A gamma prior with a shape under 1 allows them to be alike.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

from fitting.models.parameter import Parameter
from fitting.models.priors import Prior, tabulate

Level = Literal["donor", "response", "replicate", "harvest", "vessel", "well"]
Link = Literal["identity", "log", "logit"]


class _Level(NamedTuple):
    between: str
    mean: float  # of the prior, for a parameter on the log scale
    shape: float


_LEVELS: dict[Level, _Level] = {
    "donor": _Level("between donors", mean=0.15, shape=1.0),
    "response": _Level("between donors' responses to a condition", mean=0.1, shape=0.6),
    "replicate": _Level("between replicate cultures", mean=0.1, shape=0.35),
    "harvest": _Level("between harvests", mean=0.15, shape=1.0),
}
RESPONSE_OVER_DONOR = _LEVELS["response"].mean / _LEVELS["donor"].mean
_WIDER_ON_LOGIT = 3.0  # a change of 10% in a middling share is one of about 0.3 in its log odds
_HANDLED_BY_HAND = ("founders", "staining")  # pipetting and staining vary more than cells do
_WIDER_BY_HAND = 2.0
_LEAST_UNDER_TYPICAL = 200  # a scatter this many times under its typical value is as good as none
_MOST_OVER_TYPICAL = 16  # far out in the prior's tail


def _declared(name: str, typical: float, upper: float, description: str, prior: Prior, unit: str = "") -> Parameter:
    return Parameter(
        name,
        typical=typical,
        lower=typical / _LEAST_UNDER_TYPICAL,
        upper=upper,
        unit=unit,
        description=description,
        prior=prior,
    )


WELL_SCATTER = {
    "staining": _declared(
        "staining_scatter",
        typical=0.02,
        upper=0.5,
        description="SD of the log brightness between wells",
        prior=Prior("gamma", 0.7, 25.0),
    ),
    "timing": _declared(
        "timing_scatter",
        typical=0.02,
        upper=0.1,
        description="SD of the log elapsed time between wells",
        prior=Prior("gamma", 0.7, 50.0),
    ),
    "well_delay": _declared(
        "delay_scatter",
        typical=0.5,
        upper=2.0,
        description="SD of the delay between wells",
        prior=Prior("gamma", 0.7, 0.8),
        unit="hour",
    ),
    "well_activation": _declared(
        "activation_scatter",
        typical=0.08,
        upper=2.0,
        description="SD of the log odds that a founder responds, between wells",
        prior=Prior("gamma", 0.7, 3.5),
    ),
    "well_synchrony": _declared(
        "synchrony_scatter",
        typical=0.05,
        upper=0.25,
        description="SD of the log ratio of the middle generations to the outer ones, between wells",
        prior=Prior("gamma", 0.7, 7.0),
    ),
}
# The effects that only duplicate wells, or arms side by side, can tell from the other effects.
FINER_WELL_EFFECTS = ("well_delay", "well_synchrony")
# Without them, a wide scatter of activation would stand in for the whole law of the first division. So it is held to
# what replicate wells show elsewhere, 0.06 to 0.32 in four data sets.
IN_ONE_SERIES = {"well_activation": replace(WELL_SCATTER["well_activation"], upper=0.5, prior=Prior("gamma", 1.0, 1.0))}


# The types of one well share the error of its cell count. Where it has none, its size is all but free.
# The key says whether the well has a count.
SIZE_SCATTER = {
    True: _declared(
        "size_scatter",
        typical=0.12,
        upper=2.0,
        description="SD of the log cell count of a whole well",
        prior=Prior("lognormal", 0.12, 0.7),
    ),
    False: Parameter(
        "uncounted_size_scatter",
        typical=5.0,
        lower=1.0,
        upper=10.0,
        description="SD of the log size of an uncounted well",
        fixed=True,
    ),
}


def link_of(parameter: Parameter) -> Link:
    """The scale on which effects add to a parameter without making it impossible."""
    if parameter.support == "share":
        return "logit"
    return "identity" if parameter.support == "real" and parameter.lower <= 0 else "log"


def declare_scatter(parameter: Parameter, level: Level) -> Parameter:
    between, mean, shape = _LEVELS[level]
    link, unit = link_of(parameter), ""
    if parameter.name in _HANDLED_BY_HAND:
        mean *= _WIDER_BY_HAND
    elif link == "logit":
        mean *= _WIDER_ON_LOGIT
    elif link == "identity":
        prior_values, _ = tabulate(parameter.effective_prior, parameter.lower, parameter.upper)
        mean *= 2 * float(prior_values.std())
        unit = parameter.unit
    scale = {"identity": "", "log": "the log of ", "logit": "the log odds of "}[link]
    description = f"SD of {scale}{parameter.name} {between}"
    prior = Prior("gamma", shape, shape / mean)
    return _declared(f"{parameter.name}_{level}_scatter", mean, _MOST_OVER_TYPICAL * mean, description, prior, unit)
