"""Settling the measurement: the peaks are read, and the model gets the parts that they ask for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.design.one_label import with_one_label
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.models.measurement import Scales
from fitting.peaks.fading import faded, fit_fading
from fitting.peaks.find import Shape
from fitting.peaks.read import read_peaks
from fitting.peaks.reading import Reading
from fitting.peaks.wells import as_wells
from fitting.peaks.whole_wells import read_as_whole_wells
from fitting.running.progress import progress_bar

_NEGATIVE_SHARE = 0.002  # of a sample's events, above which the background needs instrument noise
_UNEVEN = 0.001  # the variance that a division adds to a peak, above which it shows
_SHARP = 0.22  # so narrow a generation 0 shows the spacing, even if later peaks merge
MISPLACED = 0.05  # in log brightness: about a third of a peak's standard deviation
_NOISE_REACH = 4  # standard deviations from zero to the lowest edge, where the peaks gave no noise
_COMPONENT_NAMES = ("label_median_", "label_width_", "label_weight_")


def with_measurement(setup: Setup) -> Setup:
    model, samples = setup.model, setup.experiment.samples
    label, measurement = model.label, model.measurement
    has_negatives = any(sample.non_positive_share > _NEGATIVE_SHARE for sample in samples)

    reading = _read(setup, has_negatives)
    if model.population.has_one_label:
        model, reading = with_one_label(setup, reading)

    # Under merged peaks a kinetic model can tell free components from generations, and free shares cannot.
    names_components = any(map(_is_of_further_components, model.parameters))
    is_as_read = label.components == "auto" and not names_components and (reading.is_clear or not setup.kinetic)
    signed = "background_offset" in reading.values
    label = label.chosen(
        components=1 if is_as_read else "auto",
        shoulder=is_as_read and "shoulder_share" in reading.values,
        uneven_partition=is_as_read and reading.values["partition_variance"] > _UNEVEN,
    )
    measurement = measurement.chosen(convolution="fenton", noise=has_negatives)
    measurement = measurement.changed(
        signed=signed,
        heavy_tails="noise_tail_share" in reading.values,
        noise=signed or measurement.noise,
        unlabelled="unlabelled_median" in reading.values,
    )
    scales, misplaced = _scales(setup, reading)
    return replace(
        setup,
        model=model.changed(label=label, measurement=measurement),
        reading=reading,
        scales=scales,
        places_peaks=reading.is_clear and misplaced > MISPLACED,
        may_convolve=model.measurement.convolution == model.label.components == "auto" and not signed,
    )


def _is_of_further_components(key: str) -> bool:
    name = key.partition("[")[0]  # a condition's name may hold "_1" too
    return name.startswith(_COMPONENT_NAMES) and "_1" not in name


def _read(setup: Setup, has_negatives: bool) -> Reading:
    most, least = _shapes(setup, has_negatives)

    def read(samples: Sequence[Sample]) -> Reading:
        wells = as_wells(
            samples,
            hours=np.array([np.nan if sample.time is None else setup.hours(sample.time) for sample in samples]),
            harvest=np.array([setup.harvest(sample) for sample in samples]),
            is_undivided=np.array([setup.is_undivided(sample) for sample in samples]),
        )
        return read_peaks(wells, setup.model, most, least)

    with progress_bar("Reading the peaks"):
        if setup.model.transitions:
            return read_as_whole_wells(setup.experiment.samples, read)
        return read(setup.experiment.samples)


def _shapes(setup: Setup, has_negatives: bool) -> tuple[Shape, Shape]:
    """The most and the least that the model file leaves the measurement."""
    label, measurement = setup.model.label, setup.model.measurement
    is_asked_for = True in (measurement.noise, measurement.signed, measurement.heavy_tails)
    is_ruled_out = False in (measurement.noise, measurement.signed) or measurement.convolution == "exact"
    # A table of positive bins has been through a logarithm, which leaves no sign of noise.
    could_show = any(sample.edges[0] <= 0 for sample in setup.experiment.samples)
    signed = (is_asked_for or could_show) and not is_ruled_out
    # Further components are read as a shoulder, for a start.
    has_one_component = label.components == 1 or (label.components == "auto" and label.shoulder is False)
    shoulder = label.shoulder is True or not has_one_component
    most = Shape(heavy_tails=signed and bool(measurement.heavy_tails), signed=signed, shoulder=shoulder)
    least = Shape(
        heavy_tails=measurement.heavy_tails is True,
        signed=is_asked_for or has_negatives,
        shoulder=label.shoulder is True,
    )
    return most, least


def _scales(setup: Setup, reading: Reading) -> tuple[Scales, float]:
    """Also how far generation 0 lies, at most, from where a smooth loss of label would put it."""
    positions = [np.array([reading.wells[well].position for well in stain.cultures]) for stain in reading.stains]
    hours = [np.array([setup.label_hours(well) for well in stain.cultures]) for stain in reading.stains]
    rate, decay = fit_fading(positions, hours, may_slow=setup.model.label.loss == "gompertz")
    unfaded = [of_stain + faded(rate, decay, since) for of_stain, since in zip(positions, hours)]
    label = np.median(np.concatenate(unfaded))
    values = reading.values | {"label_loss_rate": rate, "label_loss_decay": decay}
    shows_spacing = reading.is_resolved or values["label_width_1"] < _SHARP
    if not shows_spacing:
        del values["dilution"]
    lowest = min(sample.edges[np.isfinite(sample.edges)][0] for sample in setup.experiment.samples)
    scales = setup.scales._replace(
        label=math.exp(label),
        width=values["label_width_1"],
        background=values["autofluorescence_median"],
        noise=values.get("instrument_noise", max(-lowest, values["autofluorescence_median"]) / _NOISE_REACH),
        resolved=shows_spacing if setup.kinetic else reading.is_resolved,  # one free hump fits any spacing
        spacing=values.get("dilution", 2.0),
        unlabelled=values.get("unlabelled_median"),
        read=values,
    )
    return scales, max(float(np.abs(of_stain - of_stain.mean()).max()) for of_stain in unfaded)
