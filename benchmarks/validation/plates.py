"""Plates simulated cell by cell, with donors and wells that differ in ways that the model does not assume.

A donor's lag and cycle go together, and wells scatter in each of them apart, with heavy tails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import fitting
from fitting.simulation.cells import Draw, SimulatedCulture, delayed_times, gamma_times

_TAILS = 5  # degrees of freedom of the wells' scatter
LAG_CV, CYCLE_CV, CLOCK_CV, PROGRESSORS, _SKEW = 0.25, 0.3, 0.25, 0.9, 0.4
MODEL = {"label": {"components": 1, "loss": "constant"}, "data": {"bins": 64}, "generations": 10}


def waiting_time(mean: float, cv: float) -> Any:
    """A delay plus a gamma wait, as a frozen SciPy distribution."""
    wait_cv = cv + _SKEW * (1 - cv)
    wait = mean * cv / wait_cv
    return stats.gamma(wait_cv**-2, mean - wait, wait * wait_cv**2)


def _draws(law: Any, ending: float = 1.0) -> Draw:
    shape, delay, scale = law.args
    return lambda random, count: np.where(
        random.random(count) < ending, delay + random.gamma(shape, scale, count), np.inf
    )


class Kinetics(NamedTuple):
    lag: float = 40.0
    cycle: float = 17.0
    responders: float = 0.75
    death_rate: float = 0.006
    seeded: float = 1.0
    brightness: float = 1.0
    memoryless: bool = False  # then every division takes an exponential time, three times `cycle` on average
    destiny: float = 0.0  # the mean time at which a family stops dividing, if it does
    death_clock: float = 0.0  # or dies

    def culture(self, founders: int = 10_000) -> SimulatedCulture:
        laws = _draws(waiting_time(self.lag, LAG_CV)), _draws(waiting_time(self.cycle, CYCLE_CV), PROGRESSORS)
        if self.memoryless:
            laws = (delayed_times(0, 3 * self.cycle),) * 2
        label = 20_000.0 * self.brightness
        culture = SimulatedCulture(
            *laws, self.responders, self.death_rate, label=label, autofluorescence=25.0, founders=founders
        )
        destiny, death_clock = (
            gamma_times(mean, CLOCK_CV) if mean else None for mean in (self.destiny, self.death_clock)
        )
        return replace(culture, destiny=destiny, death_clock=death_clock)

    def completed_cycle(self) -> float:
        """The mean time from the first division to the second, of the cells that get there."""
        culture, random, count = self.culture(), np.random.default_rng(0), 400_000
        born, cycle = culture.first_division(random, count), culture.cycle(random, count)
        clocks = [clock(random, count) for clock in (culture.destiny, culture.death_clock) if clock]
        ends = np.min([random.exponential(1 / self.death_rate, count), *clocks], axis=0)
        return float(cycle[born + cycle < ends].mean())

    def varied(self, size: float, draws: Sequence[float]) -> "Kinetics":
        """By `size` times four draws, on the log scale; the responders by three times as much in their log odds."""
        lag, cycle, responders, death = size * np.asarray(draws)
        return self._replace(
            lag=self.lag * np.exp(lag),
            cycle=self.cycle * np.exp(cycle),
            responders=expit(logit(self.responders) + 3 * responders),
            death_rate=self.death_rate * np.exp(death),
        )


@dataclass(frozen=True)
class Plate:
    """`arms` has the factors by which each arm's kinetics differ from the usual ones, and its own clocks."""

    arms: Mapping[str, Mapping[str, float]] = field(default_factory=lambda: {"control": {}, "treated": {}})
    hours: Sequence[float] = (36, 54, 72, 90)
    donors: int = 0  # in each arm
    paired: bool = True
    named_as: str = "donor"  # or "replicate"
    wells: int = 1  # for each culture and time
    donor_scatter: float = 0.1
    response_scatter: float = 0.03
    well_scatter: float = 0.03
    responder_scatter: float = 0.0  # of each well's share, on top
    counted: bool = True
    events: int = 5000
    width: float = 0.15  # of a peak, in log fluorescence
    usual: Kinetics = field(default_factory=Kinetics)

    def kinetics(self, arm: str) -> Kinetics:
        changed: dict[str, Any] = {name: (getattr(self.usual, name) or 1) * by for name, by in self.arms[arm].items()}
        return self.usual._replace(**changed)

    def samples(self, random: np.random.Generator, by_generation: bool = False) -> list[dict[str, Any]]:
        """For `fitting.from_events`. Each pool of stained cells has an undivided control, harvested last."""
        samples = []
        pools = [list(self.arms)] if self.paired or not self.donors else [[arm] for arm in self.arms]
        response_scatter = self.response_scatter if self.donors else 0.0
        for number, arms in enumerate(pools * max(self.donors, 1)):
            who = {self.named_as: f"{self.named_as} {number + 1}"} if self.donors else {}
            pace, *others = random.normal(scale=1 if self.donors else 0, size=4)
            traits = [pace, 0.6 * pace + 0.8 * others[0], others[1], others[2]]
            brightness, lateness = np.exp(random.normal(0, 0.3)), random.uniform(-3, 3)
            if self.named_as != "donor" or not self.donors:
                brightness, lateness = 1.0, 0.0
            resting = Kinetics(responders=1e-9, brightness=brightness)
            control = self._well(resting, self.hours[-1] + lateness, random)
            samples.append(control | who | {"role": "undivided", "cells": None})
            for arm in arms:
                kinetics = self.kinetics(arm)._replace(brightness=brightness).varied(self.donor_scatter, traits)
                kinetics = kinetics.varied(response_scatter, random.normal(size=4).tolist())
                for hours in np.repeat(self.hours, self.wells):
                    samples.append(
                        self._well(kinetics, hours + lateness, random, by_generation) | who | {"condition": arm}
                    )
        return samples

    def _well(
        self, kinetics: Kinetics, hours: float, random: np.random.Generator, by_generation: bool = False
    ) -> dict[str, Any]:
        *draws, staining = random.standard_t(_TAILS, 5) * np.sqrt(1 - 2 / _TAILS)
        well = kinetics.varied(self.well_scatter, draws)
        if self.responder_scatter and well.responders > 0.01:
            well = well._replace(responders=well.responders + random.normal(0, self.responder_scatter))
        culture = well._replace(brightness=well.brightness * np.exp(self.well_scatter * staining)).culture()
        (harvest,) = replace(culture, width=self.width).harvest([hours], self.events, random)
        cells = 10 * harvest.cells * well.seeded * random.lognormal(0, 0.1)
        if by_generation:
            shares = np.bincount(random.choice(harvest.generation, self.events).clip(max=8), minlength=9) / self.events
            return {"time_hours": hours} | {f"gen{i}": cells * share for i, share in enumerate(shares)}
        return {"events": harvest.events, "time": hours, "cells": cells if self.counted else None}

    def experiment(self, seed: int, model: Any = MODEL) -> fitting.Experiment:
        return fitting.from_events(self.samples(np.random.default_rng(seed)), model, time_unit="hour")

    def counts(self, seed: int) -> pd.DataFrame:
        """The same wells, gated into generations."""
        wells = self.samples(np.random.default_rng(seed), by_generation=True)
        return pd.DataFrame([well for well in wells if "role" not in well])
