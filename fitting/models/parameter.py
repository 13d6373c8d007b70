"""The one declaration of a parameter, which the optimiser, the sampler and the tables all read."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from fitting.base.errors import InputError, suggest
from fitting.base.settings import Settings
from fitting.base.units import is_misdeclared_time
from fitting.models.priors import ARGUMENTS, Prior

Support = Literal["real", "non_negative", "positive", "share", "dilution"]
_SUPPORTS = {
    "real": (-math.inf, math.inf, "any number"),
    "non_negative": (0.0, math.inf, "zero or more"),
    "positive": (math.ulp(0), math.inf, "positive"),
    "share": (0.0, 1.0, "between 0 and 1"),
    "dilution": (math.nextafter(1, 2), 2.0, "above 1 and at most 2"),
}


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
        if (fault := self._fault()) is not None:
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
        return bound == most or (least == 0 and bound <= 1e-6)

    @property
    def possible(self) -> str:
        return _SUPPORTS[self.support][2]

    @property
    def effective_prior(self) -> Prior:
        return self.prior or (Prior("lognormal", self.typical, 1.0) if self.lower > 0 else Prior("uniform"))


class ShapeDetail(Parameter):
    """A detail of a law's shape, such as its skew. That the data leave it open deserves only a note."""


class KeptInside(Parameter):
    """One whose bounds are no answer, such as a spread. A fit keeps it off them unless the data insist."""


class Spread(KeptInside):
    """Of a waiting time. What the data show is nearer to linear in it than in its logarithm."""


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
        wanted = said.get("fixed", said.get("start"))
        prior = declared.effective_prior
        if self.prior is not None:
            name = self.prior["distribution"]
            prior = Prior(name, *(float(self.prior[key]) for key in ARGUMENTS[name])).rescaled(factor)
        stated = [x for x in (wanted, self.prior and prior.centre) if isinstance(x, float)]

        # A default bound gives way to what the user states; a stated bound does not.
        least, most, _ = _SUPPORTS[declared.support]
        reach = [*stated, *(said[key] for key in ("lower", "upper") if key in said)]
        lower = said.get(
            "lower", min([declared.lower, *(max(least, x - 0.9 * abs(x)) for x in reach if x <= declared.lower)])
        )
        upper = said.get(
            "upper", max([declared.upper, *(min(most, x + 9 * abs(x)) for x in reach if x >= declared.upper)])
        )
        if not lower < upper:
            raise InputError(f"{place}: `lower` must be below `upper`. To fix the parameter, give one number.")
        if any(not lower <= x <= upper for x in stated):
            raise InputError(f"{place}: the start, or the prior's centre, lies outside the bounds.")
        if fault := prior.fault(lower, upper):
            raise InputError(f"{place}: {fault}")
        typical = stated[0] if stated else min(max(declared.typical, lower), upper)
        if isinstance(declared, KeptInside) and ("lower" in said or "upper" in said):  # a stated bound may be met
            declared = Parameter(**vars(declared))
        return replace(declared, typical=typical, lower=lower, upper=upper, prior=prior, fixed="fixed" in said)
