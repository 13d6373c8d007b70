"""The parameters that every row reads, before the model file's settings."""

from collections.abc import Sequence
from dataclasses import replace

from fitting.base.errors import InputError
from fitting.design.effects import WELL_EFFECTS
from fitting.design.setup import Setup
from fitting.design.slots import MOST_AUTOMATIC_COMPONENTS, Slot, Stage
from fitting.models import measurement
from fitting.models.parameter import Parameter
from fitting.models.scatter import WELL_SCATTER
from fitting.models.typed import CELL_TYPE, typed_names

_POWER_OF_TIME = {"hour": 1, "1/hour": -1}  # by unit


def declared_slots(setup: Setup) -> list[Slot]:
    """Those that the likelihood does not use stay as hidden placeholders."""
    unused = _unused_names(setup)
    slots = []
    for stage, parameters in _parameters_by_stage(setup).items():
        for parameter in parameters:
            if parameter.name in unused:
                slots.append(Slot(replace(parameter, fixed=True), stage, hidden=True))
            else:
                slots.append(Slot(_as_read(setup, parameter), stage))
    _refuse_reserved_names(slots)
    return slots


def kinetic_names(declared: list[Slot]) -> list[str]:
    """The population model's parameters, without the founders and what a type borrows from another."""
    names = [slot.name for slot in declared if slot.stage == "population"]
    return [name for name in names if name not in ("founders", CELL_TYPE.name, *typed_names(names))]


def _parameters_by_stage(setup: Setup) -> dict[Stage, Sequence[Parameter]]:
    model, scales, label = setup.model, setup.scales, setup.model.label
    signed = model.measurement.signed is True
    stages: dict[Stage, Sequence[Parameter]] = {
        "population": [
            *(_at_the_pace(setup, parameter) for parameter in setup.population.parameters),
            measurement.founders_parameter(scales, counted=model.likelihood.cell_counts != "none"),
        ],
        "label": measurement.label_parameters(
            scales,
            components=MOST_AUTOMATIC_COMPONENTS if label.components == "auto" else label.components,
            loss=label.loss,
            uneven_partition=label.uneven_partition is True,
            shoulder=label.shoulder is True,
            kinetic=setup.kinetic,
        ),
        "outliers": [measurement.OUTLIER_SHARE, measurement.NEGATIVE_SHARE] if signed else [measurement.OUTLIER_SHARE],
        "background": measurement.background_parameters(
            scales,
            noise=bool(model.measurement.noise),
            signed=signed,
            heavy_tails=model.measurement.heavy_tails is True,
        ),
        "unlabelled": measurement.unlabelled_parameters(scales, scales.unlabelled) if scales.unlabelled else [],
        "scatter": [measurement.OVERDISPERSION, measurement.COUNT_ERROR],
    }
    if not setup.has_label:
        stages |= {"label": [], "background": [], "scatter": [measurement.OVERDISPERSION, measurement.BEAD_ERROR]}
    if setup.has_types:
        stages["scatter"] = [measurement.OVERDISPERSION, measurement.TYPE_ERROR]
    return stages


def _unused_names(setup: Setup) -> set[str]:
    unused = set()
    if setup.model.likelihood.cell_counts == "none":
        unused.add("founders")
        if not setup.has_types:
            unused.add("count_error")
    if setup.least_squares:
        unused |= {"outlier_share", "count_error"}
    return unused


def _refuse_reserved_names(slots: list[Slot]) -> None:
    names = [*(slot.name for slot in slots), *WELL_EFFECTS, *(scatter.name for scatter in WELL_SCATTER.values())]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the population model's parameter '{name}' has a reserved name. Rename it.")


def _at_the_pace(setup: Setup, declared: Parameter) -> Parameter:
    """Rescaled for a short course: the built-in declarations suit cells that take days."""
    factor = setup.brevity ** _POWER_OF_TIME.get(declared.unit, 0)
    if factor == 1 or declared.support == "real" or not setup.model.population.is_built_in:
        return declared
    lower, upper = min(declared.lower, declared.lower * factor), max(declared.upper, declared.upper * factor)
    prior = declared.effective_prior.rescaled(factor)
    return replace(declared, typical=declared.typical * factor, lower=lower, upper=upper, prior=prior)


def _as_read(setup: Setup, declared: Parameter) -> Parameter:
    """With the value that the peaks suggest, where it is to be fitted."""
    if declared.fixed or declared.name not in setup.scales.read:
        return declared
    typical = min(max(setup.scales.read[declared.name], declared.lower), declared.upper)
    return replace(declared, typical=typical, prior=declared.effective_prior)
