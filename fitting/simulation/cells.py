"""Experiments simulated cell by cell in NumPy, with none of the model's code: the demo, and ground truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fitting.base.arrays import Floats, Integers

Draw = Callable[[np.random.Generator, int], Floats]  # so many times, in hours

_AUTOFLUORESCENCE_WIDTH = 0.3  # the SD of its logarithm


def gamma_times(mean: float, cv: float) -> Draw:
    return lambda random, count: random.gamma(cv**-2, mean * cv**2, count)


def lognormal_times(mean: float, cv: float) -> Draw:
    variance = np.log1p(cv**2)
    return lambda random, count: random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), count)


def delayed_times(delay: float, mean_wait: float) -> Draw:
    return lambda random, count: delay + random.exponential(mean_wait, count)


@dataclass(frozen=True)
class Harvest:
    """One harvest: the events that were measured, and the truth behind them."""

    hours: float
    events: Floats
    generation: Integers  # of every living cell
    cells: int

    def shares(self, generations: int) -> Floats:
        return np.bincount(self.generation, minlength=generations)[:generations] / self.cells


@dataclass(frozen=True)
class SimulatedCulture:
    """Times are in hours."""

    first_division: Draw
    cycle: Draw
    responders: float = 1.0
    death_rate: float = 0.0
    label: float = 5000.0
    width: float = 0.15
    loss_rate: float = 0.003
    autofluorescence: float = 20.0
    noise: float = 0.0
    founders: int = 20_000
    destiny: Draw | None = None  # the time at which a whole family stops dividing
    death_clock: Draw | None = None  # or dies

    def generations_at(self, hours: float, random: np.random.Generator) -> Integers:
        """The generation of every cell that is alive then."""
        born, never = np.zeros(self.founders), np.full(self.founders, np.inf)
        stops = self.destiny(random, self.founders) if self.destiny else never
        dies = self.death_clock(random, self.founders) if self.death_clock else never
        alive: list[int] = []
        while len(born):
            generation = len(alive)
            wait = (self.cycle if generation else self.first_division)(random, len(born))
            if generation == 0:
                wait[random.random(len(born)) >= self.responders] = np.inf
            wait[born + wait > stops] = np.inf
            life = dies - born
            if self.death_rate:
                life = np.minimum(random.exponential(1 / self.death_rate, len(born)), life)
            ends = born + np.minimum(wait, life)
            alive.append(int((ends > hours).sum()))
            divides = (ends <= hours) & (wait < life)
            born, stops, dies = (np.repeat(times[divides], 2) for times in (ends, stops, dies))
        return np.repeat(np.arange(len(alive)), alive)

    def stain(self, generation: Integers, hours: float, random: np.random.Generator, brightness: float = 1.0) -> Floats:
        count = len(generation)
        at_staining = self.label * brightness * random.lognormal(0, self.width, count)
        dye = at_staining * np.exp(-self.loss_rate * hours) / 2.0**generation
        autofluorescence = self.autofluorescence * random.lognormal(0, _AUTOFLUORESCENCE_WIDTH, count)
        return dye + autofluorescence + self.noise * random.normal(size=count)

    def harvest(
        self,
        hours: Sequence[float],
        events: int,
        random: np.random.Generator,
        staining_scatter: float = 0.0,
        timing_scatter: float = 0.0,
    ) -> list[Harvest]:
        """A well of its own for each time."""
        wells = []
        for time in hours:
            generation = self.generations_at(time * random.lognormal(0, timing_scatter), random)
            measured = random.choice(generation, events, replace=events > len(generation))
            signal = self.stain(measured, time, random, brightness=random.lognormal(0, staining_scatter))
            wells.append(Harvest(time, signal, generation, len(generation)))
        return wells
