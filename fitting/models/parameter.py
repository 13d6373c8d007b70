"""The one declaration of a parameter, which the optimiser, the sampler and the tables all read."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from pydantic import field_validator, model_validator

from fitting.base.errors import InputError, suggest
from fitting.base.settings import Settings
from fitting.base.units import is_misdeclared_time
from fitting.models.priors import ARGUMENTS, Prior

Support = Literal["real", "non_negative", "positive", "share", "dilution"]


class _Range(NamedTuple):
    least: float
    most: float
    in_words: str


_SUPPORTS = {
    "real": _Range(-math.inf, math.inf, "any number"),
    "non_negative": _Range(0.0, math.inf, "zero or more"),
    "positive": _Range(math.ulp(0), math.inf, "positive"),
    "share": _Range(0.0, 1.0, "between 0 and 1"),
    "dilution": _Range(math.nextafter(1, 2), 2.0, "above 1 and at most 2"),
}
_AS_GOOD_AS_ZERO = 1e-6  # a rate that is fitted on the log scale has this for its lower bound
# A default bound that gives way to a stated value moves so far past it, in units of that value: a factor of ten.
_ROOM_BELOW = 0.9
_ROOM_ABOVE = 9


@dataclass(frozen=True)
class Parameter:
    """A parameter's typical value, its bounds for fitting, and the values that are possible at all.

    Declare times in "hour" and rates in "1/hour"; users see them in their own unit. With a positive
    `lower`, it is fitted on the log scale and its default prior is log-normal around `typical` with a
    sigma of 1. Otherwise the default prior is uniform. A `fixed` one stays at `typical` unless the
    model file frees it.
    """

    name: str
    typical: float
    lower: float
    upper: float
    unit: str = ""
    description: str = ""
    support: Support = "non_negative"
    prior: Prior | None = None
    fixed: bool = False

    def __post_init__(self) -> None:
        fault = self._fault()
        if fault is not None:
            raise InputError(f"parameter '{self.name}': {fault}")

    def _fault(self) -> str | None:
        if not (-math.inf < self.lower <= self.typical <= self.upper < math.inf and self.lower < self.upper):
            return "it needs finite bounds with lower <= typical <= upper."
        if self.support not in _SUPPORTS:
            return f"unknown support '{self.support}'. {suggest(self.support, _SUPPORTS)}"
        if not (self.allows(self.lower) and self.allows(self.upper)):
            return f"its bounds must be {self.possible}, or its support wider."
        if is_misdeclared_time(self.unit):
            return f'models compute in hours, so declare "hour" or "1/hour" in place of "{self.unit}".'
        return self.effective_prior.fault(self.lower, self.upper)

    def allows(self, value: Any) -> Any:
        least, most, _ = _SUPPORTS[self.support]
        return (value >= least) & (value <= most) & (abs(value) < math.inf)

    def is_natural_limit(self, bound: float) -> bool:
        """Whether this bound only switches the effect off or on, such as no label loss, or all responding."""
        least, most, _ = _SUPPORTS[self.support]
        return bound == most or (least == 0 and bound <= _AS_GOOD_AS_ZERO)

    @property
    def possible(self) -> str:
        """The support, in words."""
        return _SUPPORTS[self.support].in_words

    @property
    def effective_prior(self) -> Prior:
        if self.prior is not None:
            return self.prior
        return Prior("lognormal", self.typical, 1.0) if self.lower > 0 else Prior("uniform")


class ShapeDetail(Parameter):
    """A detail of a law's shape, such as its skew. That the data leave it open deserves only a note."""


class KeptInside(Parameter):
    """One for which a value at a bound means nothing, such as a spread. A fit keeps it off them unless data insist."""


class Spread(KeptInside):
    """The spread of a waiting time. What the data show is nearer to linear in it than in its logarithm."""


class ParameterSetting(Settings):
    """What a model file says about a parameter. A bare number there means `fixed`."""

    fixed: float | None = None
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    prior: dict[str, Any] | None = None
    same_as: str | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_number(cls, given: Any, handler: Any) -> Self:
        if isinstance(given, bool | str):
            raise ValueError(f"give a number, or a table such as {{ lower = 0.1 }}, not {given!r}")
        setting = handler({"fixed": given} if isinstance(given, int | float) else given)
        said = setting.model_dump(exclude_none=True)
        if len(said) > 1 and ("fixed" in said or "same_as" in said):
            raise ValueError("`fixed` and `same_as` each stand alone")
        return setting

    @field_validator("prior")
    @classmethod
    def _known_prior(cls, prior: dict[str, Any] | None) -> dict[str, Any] | None:
        if prior is None:
            return None
        name = str(prior.get("distribution", ""))
        if name in ARGUMENTS and set(prior) != {"distribution", *ARGUMENTS[name]}:
            raise ValueError(f"a {name} prior takes {' and '.join(ARGUMENTS[name]) or 'its range from the bounds'}")
        if fault := Prior(name, *(prior[key] for key in ARGUMENTS.get(name, ()))).argument_fault():
            raise ValueError(fault)
        return prior

    def applied_to(self, declared: Parameter, factor: float, place: str) -> Parameter:
        """The declaration as this setting changes it; `factor` takes the file's unit to the declared one."""
        said = {key: value * factor for key, value in self.model_dump().items() if isinstance(value, float)}
        for key, value in said.items():
            if not declared.allows(value):
                raise InputError(
                    f"{place}: {key} = {getattr(self, key):g} is impossible; it must be {declared.possible}."
                )
        prior = self._stated_prior(factor) or declared.effective_prior
        centres = [said.get("fixed", said.get("start"))]
        if self.prior is not None:
            centres.append(prior.centre)
        stated = [centre for centre in centres if centre is not None]

        lower, upper = _bounds(declared, stated, said.get("lower"), said.get("upper"))
        if not lower < upper:
            raise InputError(f"{place}: `lower` must be below `upper`. To fix the parameter, give one number.")
        if any(not lower <= value <= upper for value in stated):
            raise InputError(f"{place}: the start, or the prior's centre, lies outside the bounds.")
        if fault := prior.fault(lower, upper):
            raise InputError(f"{place}: {fault}")
        typical = stated[0] if stated else min(max(declared.typical, lower), upper)
        if isinstance(declared, KeptInside) and ("lower" in said or "upper" in said):  # a stated bound may be met
            declared = Parameter(**vars(declared))
        return replace(declared, typical=typical, lower=lower, upper=upper, prior=prior, fixed="fixed" in said)

    def _stated_prior(self, factor: float) -> Prior | None:
        if self.prior is None:
            return None
        name = self.prior["distribution"]
        return Prior(name, *(float(self.prior[key]) for key in ARGUMENTS[name])).rescaled(factor)


def _bounds(declared: Parameter, stated: list[float], lower: float | None, upper: float | None) -> tuple[float, float]:
    """A stated bound holds. A default one gives way to the `stated` values, and to the other bound."""
    least, most, _ = _SUPPORTS[declared.support]
    to_hold = [value for value in (*stated, lower, upper) if value is not None]
    if lower is None:
        below = [max(least, value - _ROOM_BELOW * abs(value)) for value in to_hold if value <= declared.lower]
        lower = min([declared.lower, *below])
    if upper is None:
        above = [min(most, value + _ROOM_ABOVE * abs(value)) for value in to_hold if value >= declared.upper]
        upper = max([declared.upper, *above])
    return lower, upper
