"""The choices that data make in a fit, made from a model's values alone."""

import re

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.models.model import Model
from fitting.models.population import Values

_OF_A_COMPONENT = re.compile(r"label_(?:median|width|weight)_([1-8])")
# How far the bins reach, in standard deviations, so that hardly a cell lies outside them.
_BELOW_BACKGROUND, _ABOVE_LABEL = 4, 5
_LEAST_RANGE = 10  # the upper edge over the lower, where the label is dim


def with_mentioned_parts(model: Model, mentioned: list[str]) -> Model:
    """An automatic option is on if one of its parameters is mentioned."""

    def mentions(*words: str) -> bool:
        return any(word in name for word in words for name in mentioned)

    label, measurement = model.label, model.measurement
    if label.components == "auto":
        numbers = [int(match[1]) for match in map(_OF_A_COMPONENT.fullmatch, mentioned) if match]
        label = label.changed(components=max(numbers, default=1))
    label = label.chosen(
        loss="gompertz" if mentions("label_loss_decay") else "constant",
        shoulder=mentions("shoulder_", "doublet_share"),
        uneven_partition=mentions("partition_variance"),
    )
    heavy_tails = mentions("noise_tail_") if measurement.heavy_tails == "auto" else measurement.heavy_tails
    signed = (heavy_tails or mentions("background_offset")) if measurement.signed == "auto" else measurement.signed
    noise = mentions("instrument_noise") if measurement.noise == "auto" else measurement.noise
    measurement = measurement.changed(
        convolution="fenton" if measurement.convolution == "auto" else measurement.convolution,
        noise=signed or noise,
        signed=signed,
        heavy_tails=heavy_tails,
    )
    population = model.population.changed(**{part: mentions(part) for part in model.population.optional_parts()})
    return model.changed(population=population, label=label, measurement=measurement)


def bin_edges(model: Model, values: Values) -> Floats:
    """Even in the logarithm or, where noise reaches below zero, in arcsinh."""
    options = model.simulation
    dimmest = values["autofluorescence_median"] * np.exp(-_BELOW_BACKGROUND * values["autofluorescence_width"])
    brightest = values["label_median_1"] * np.exp(_ABOVE_LABEL * values["label_width_1"])
    lower = options.lower or dimmest
    upper = options.upper or max(brightest, _LEAST_RANGE * lower)
    if lower >= upper:
        raise InputError("simulation: `lower` must be below `upper`.")
    if options.lower or "instrument_noise" not in values:
        return np.geomspace(lower, upper, options.bins + 1)
    noise, offset = values["instrument_noise"], min(values.get("background_offset", 0), 0)
    first, last = np.arcsinh(offset / noise - _BELOW_BACKGROUND), np.arcsinh(upper / noise)
    return noise * np.sinh(np.linspace(first, last, options.bins + 1))
