"""The choices that data make in a fit, made from a model's values alone."""

import re

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.models.model import Model
from fitting.models.population import Values


def with_mentioned_parts(model: Model, mentioned: list[str]) -> Model:
    """An automatic option is on if one of its parameters is mentioned."""

    def mentions(*words: str) -> bool:
        return any(word in name for word in words for name in mentioned)

    label, measurement = model.label, model.measurement
    if label.components == "auto":
        numbers = [
            int(found[1])
            for name in mentioned
            if (found := re.fullmatch(r"label_(?:median|width|weight)_([1-8])", name))
        ]
        label = label.changed(components=max(numbers, default=1))
    label = label.chosen(
        loss="gompertz" if mentions("label_loss_decay") else "constant",
        shoulder=mentions("shoulder_", "doublet_share"),
        uneven_partition=mentions("partition_variance"),
    )
    heavy_tails = mentions("noise_tail_") if measurement.heavy_tails == "auto" else measurement.heavy_tails
    signed = heavy_tails or mentions("background_offset") if measurement.signed == "auto" else measurement.signed
    measurement = measurement.changed(
        convolution="fenton" if measurement.convolution == "auto" else measurement.convolution,
        noise=signed or (mentions("instrument_noise") if measurement.noise == "auto" else measurement.noise),
        signed=signed,
        heavy_tails=heavy_tails,
    )
    population = model.population.changed(**{part: mentions(part) for part in model.population.optional_parts()})
    return model.changed(population=population, label=label, measurement=measurement)


def bin_edges(model: Model, values: Values) -> Floats:
    """Even in the logarithm or, where noise reaches below zero, in arcsinh."""
    options = model.simulation
    lower = options.lower or values["autofluorescence_median"] * np.exp(-4 * values["autofluorescence_width"])
    upper = options.upper or max(values["label_median_1"] * np.exp(5 * values["label_width_1"]), 10 * lower)
    if lower >= upper:
        raise InputError("simulation: `lower` must be below `upper`.")
    if options.lower or "instrument_noise" not in values:
        return np.geomspace(lower, upper, options.bins + 1)
    noise, offset = values["instrument_noise"], min(values.get("background_offset", 0), 0)
    return noise * np.sinh(np.linspace(np.arcsinh(offset / noise - 4), np.arcsinh(upper / noise), options.bins + 1))
