"""Wells with an instrument's usual faults, simulated event by event with none of the model's code."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Rough(NamedTuple):
    wells: list[dict[str, Any]]  # for `fitting.from_events`, with times in hours
    shares: dict[str, Floats]  # of the cells that were drawn for each culture, by its name
    faults: list[str]


class _Instrument(NamedTuple):
    label: float
    spacing: float
    width: float
    shoulder: tuple[float, float, float]  # share, shift and widening
    doublets: float
    autofluorescence: float
    noise: float
    offset: float
    freedom: float  # of the noise's Student's t
    strays: tuple[float, float]  # shares far below zero, and anywhere
    cut: float


def rough_experiment(seed: int) -> Rough:
    """3 to 8 peaks, 500 to 20,000 events a well, a generation 0 of 2 to 90%, and each fault in about a third."""
    random = np.random.default_rng(seed)
    kinds = ("shoulder", "doublets", "offset", "heavy tails", "negative strays", "outliers", "cut off", "drift")
    faults = [kind for kind in kinds if random.random() < 0.35]
    peaks, events = int(random.integers(3, 9)), round(np.exp(random.uniform(np.log(500), np.log(20_000))))
    instrument = _instrument(random, peaks, faults)
    hours = np.sort(random.choice([24, 48, 72, 96, 120], random.choice([1, 1, 3, 4]), replace=False))
    fading, last_undivided = random.uniform(0, 1.1), np.exp(random.uniform(np.log(0.02), np.log(0.9)))

    def measured(generation: NDArray[np.int_], time: float, machine: _Instrument, stained: bool = True) -> Floats:
        brightness = np.exp(fading * np.expm1(-time / 50)) * random.lognormal(0, 0.03)
        return _measure(random, machine, generation, brightness if stained else 0.0)

    undivided = np.zeros(events, int)
    wells, truth, replicates = [], {}, random.integers(1, 4)
    for number, time in enumerate(hours, 1):
        progress = number / len(hours)
        that_day = _on_the_day(random, instrument, "drift" in faults)
        shares = _shares(random, max(2, round(peaks * progress)), last_undivided**progress)
        for replicate in range(replicates):
            generation = random.choice(len(shares), events, p=shares)
            name = f"{time} h, {replicate + 1}"
            truth[name] = np.bincount(generation) / events
            wells.append({"name": name, "time": float(time), "events": measured(generation, time, that_day)})
    if random.random() < 0.5:
        wells.append({"role": "undivided", "time": float(time), "events": measured(undivided, time, that_day)})
    if random.random() < 0.25:
        wells.append({"role": "unstained", "events": measured(undivided, time, that_day, stained=False)})
    return Rough(wells, truth, faults)


def _shares(random: np.random.Generator, peaks: int, undivided: float) -> Floats:
    generation = np.arange(1, peaks)
    hump = np.exp(-0.5 * ((generation - random.uniform(0.4, 0.9) * peaks) / random.uniform(0.2, 0.4) / peaks) ** 2)
    hump *= random.lognormal(0, 0.25, len(hump))
    return np.append(undivided, (1 - undivided) * hump / hump.sum())


def _instrument(random: np.random.Generator, peaks: int, faults: list[str]) -> _Instrument:
    label = 10 ** random.uniform(3.5, 6.3)
    noise = label * 0.4 / 2 ** (peaks - 1) / np.exp(random.uniform(np.log(3), np.log(60)))  # under the last, faded peak

    def of_fault(fault: str, low: float, high: float) -> float:
        """Drawn in any case, so that one fault does not change the others."""
        size = random.uniform(low, high)
        return size if fault in faults else 0.0

    shoulder = random.uniform(0.1, 0.35), random.uniform(-0.25, 0.25), random.uniform(1.2, 2)
    return _Instrument(
        label=label,
        spacing=random.uniform(1.9, 2.05),
        width=random.uniform(0.08, 0.2),
        shoulder=shoulder if "shoulder" in faults else (0, 0, 1),
        doublets=of_fault("doublets", 0.005, 0.03),
        autofluorescence=noise * random.uniform(0.3, 1.5),
        noise=noise,
        offset=noise * of_fault("offset", -2.5, 0.5),
        freedom=random.uniform(2, 4) if "heavy tails" in faults else 200,
        strays=(of_fault("negative strays", 0, 0.05), of_fault("outliers", 0, 0.01)),
        cut=noise * random.uniform(-1, 1) if "cut off" in faults else -np.inf,
    )


def _on_the_day(random: np.random.Generator, usual: _Instrument, drifts: bool) -> _Instrument:
    size, noise, gain = random.lognormal(0, [0.3, 0.25, 0.06] if drifts else [0, 0, 0])
    return usual._replace(
        autofluorescence=usual.autofluorescence * size, noise=usual.noise * noise, label=usual.label * gain
    )


def _measure(
    random: np.random.Generator, machine: _Instrument, generation: NDArray[np.int_], brightness: float
) -> Floats:
    count, (share, shift, widening) = len(generation), machine.shoulder
    spread = random.normal(0, machine.width, count)
    spread = np.where(random.random(count) < share, shift + widening * spread, spread)
    cells = machine.label * brightness * np.exp(spread) / machine.spacing**generation
    cells += machine.autofluorescence * random.gamma(6, 1 / 6, count)
    cells += random.permutation(cells) * (random.random(count) < machine.doublets)
    signal = cells + machine.offset + machine.noise * random.standard_t(machine.freedom, count)
    lot = random.random(count)
    signal = np.where(lot < machine.strays[0], -machine.noise * random.lognormal(3, 1, count), signal)
    anywhere = np.exp(random.uniform(np.log(machine.noise), np.log(8 * machine.label), count))
    signal = np.where(lot > 1 - machine.strays[1], anywhere, signal)
    return signal[signal > machine.cut]
