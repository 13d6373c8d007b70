"""Which peak is generation 0. Free shares fit equally well under every numbering, so a rule decides.

Generation 0 is the peak nearest to the donor's undivided control, and without one the donor's brightest
peak. Where the control lies between two peaks, the dimmer is taken if it is the brightest that has cells.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, Notice, listing, suggest
from fitting.experiment import Sample
from fitting.inference.maximum.find import Maximum
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.scatter import estimate_scatter
from fitting.inference.tables.statistics import flowjo_statistics
from fitting.models.free_shares import going_on

_A_PEAK = 0.015  # the least share of a well's cells
_BETWEEN = 0.33  # of the spacing: further than this from the nearest peak, the next is about as likely


class _Well(NamedTuple):
    """Positions are log fluorescence, in units of the peaks' spacing."""

    sample: Sample
    position: float  # of generation 0, as the fit numbered it
    shares: Floats

    @property
    def brightest(self) -> float:
        return self.position - int(np.argmax(self.shares >= _A_PEAK))

    def shift_to(self, position: float) -> int:
        """The generations to add, to put generation 0 nearest there without cutting a peak off."""
        return max(round(position - self.position), round(self.brightest - self.position))

    def shifted(self, shift: int) -> Floats:
        generations = np.clip(np.arange(len(self.shares)) + shift, 0, len(self.shares) - 1)
        return np.eye(len(self.shares))[generations].T @ self.shares


def well_shares(maximum: Maximum) -> dict[Sample, Floats]:
    problem = maximum.problem
    later = maximum.estimate.point.information.local[:, : problem.structure.kinetic_columns]
    shares = np.cumprod(np.pad(later, ((0, 0), (1, 0)), constant_values=1), axis=1) * (
        1 - np.pad(later, ((0, 0), (0, 1)))
    )
    return {row.sample: own for row, own in zip(problem.layout.rows, shares) if row.sample.role == "sample"}


def with_settled_numbering(maximum: Maximum) -> tuple[Maximum, list[Notice]]:
    problem, setup = maximum.problem, maximum.problem.setup
    values = problem.structure.named(maximum.estimate.point.information.local)
    spacing, shares = math.log(values["dilution"][0]), well_shares(maximum)
    positions = (np.log(values["label_median_1"]) + values["staining"]) / spacing  # before any loss of label
    pools: dict[tuple[str | None, str | None], list[_Well]] = {}
    controls: dict[tuple[str | None, str | None], list[float]] = {}
    for (sample, *_), position in zip(problem.layout.rows, positions):
        donor = sample.donor if len(setup.experiment.donors) > 1 else None
        population = sample.population if len(setup.experiment.populations) > 1 else None
        if sample.role == "sample":
            pools.setdefault((donor, population), []).append(_Well(sample, position, shares[sample]))
        elif sample.role == "undivided":
            controls.setdefault((donor, population), []).append(position)

    _refuse_unknown_donors(setup.model.label.generation_0, setup.experiment.donors)
    doubts, borrowed = [], []
    shifts: dict[Sample, int] = {}
    for (donor, population), wells in pools.items():
        rule = setup.model.label.generation_0_of(donor or next(iter(setup.experiment.donors), None))
        control = controls.get((donor, population), controls.get((None, population)))
        if rule == "control" and not control:
            raise InputError(
                f"generation 0: there is no undivided control{f' for {donor}' * bool(donor)}. Choose `brightest`."
            )
        zero, other = (
            (math.log(rule) / spacing, None) if isinstance(rule, float) else _generation_0(wells, control, rule)
        )
        own = {well.sample: well.shift_to(zero) for well in wells}
        for well in (well for well in wells if abs(well.position + own[well.sample] - zero) > _BETWEEN):
            if (shift := _like_its_neighbours(well, wells, own, zero)) is not None:
                own[well.sample] = shift
                borrowed.append(well.sample.name)
        shifts |= own
        if other is not None:
            whose = ", ".join(filter(None, [donor, population]))
            doubts.append(_both_answers(whose, wells, own, round(other - zero), zero * spacing, other * spacing))
    return _renumbered(maximum, [w for own in pools.values() for w in own], shifts, spacing), _notices(doubts, borrowed)


def _refuse_unknown_donors(stated: object, donors: Sequence[str]) -> None:
    for name in stated if isinstance(stated, dict) else ():
        if name.casefold() not in map(str.casefold, donors):
            hint = suggest(name, donors) if donors else "The sheet names none."
            raise InputError(f"label.generation_0: there is no donor '{name}'. {hint}")


def _generation_0(wells: list[_Well], controls: list[float] | None, rule: str) -> tuple[float, float | None]:
    """Its position, and another that is about as likely."""
    # The peaks of all wells lie on one lattice, whose phase is the mean of theirs around the circle.
    phase = np.angle(np.exp(2j * np.pi * np.array([well.position for well in wells])).sum()) / (2 * np.pi)
    on_lattice = [well.brightest for well in wells if abs(math.remainder(well.position - phase, 1)) <= _BETWEEN]
    brightest = phase + round(max(on_lattice or [well.brightest for well in wells]) - phase)
    if not controls or rule == "brightest":
        return brightest, None
    control = float(np.median(controls))
    nearest = phase + round(control - phase)
    dimmer = phase + math.floor(control - phase)
    if rule == "control" or abs(nearest - control) <= _BETWEEN or dimmer < brightest - 0.5:
        return nearest, None
    if dimmer < brightest + 0.5:
        return dimmer, dimmer + 1
    return nearest, 2 * dimmer + 1 - nearest


def _like_its_neighbours(well: _Well, wells: list[_Well], shifts: dict[Sample, int], zero: float) -> int | None:
    """For a well whose peaks lie between the others': the shift that makes it like its replicates, or the rest."""

    def treatment(other: _Well) -> tuple[object, ...]:
        return other.sample.condition, other.sample.dose, other.sample.factors, other.sample.time

    clear = [other for other in wells if abs(other.position + shifts[other.sample] - zero) <= _BETWEEN]
    neighbours = [other for other in clear if treatment(other) == treatment(well)] or clear
    if not neighbours:
        return None
    usual = np.cumsum(np.mean([other.shifted(shifts[other.sample]) for other in neighbours], axis=0))
    candidates = {well.shift_to(zero - 0.5), well.shift_to(zero + 0.5)}
    return min(candidates, key=lambda shift: np.abs(np.cumsum(well.shifted(shift)) - usual).sum())


def _both_answers(
    donor: str | None, wells: list[_Well], shifts: dict[Sample, int], step: int, taken: float, other: float
) -> str:
    def answer(more: int, log_position: float) -> str:
        each = flowjo_statistics(np.array([well.shifted(shifts[well.sample] + more) for well in wells]))
        divided, index = each["percent_divided"].mean(), each["division_index"].mean()
        return f"at {math.exp(log_position):,.0f}, {divided:.1f}% divided with a division index of {index:.2f}"

    return f"{f'{donor}: ' * bool(donor)}{answer(0, taken)} (taken here); {answer(step, other)}"


def _notices(doubts: list[str], borrowed: list[str]) -> list[Notice]:
    between = (
        "The undivided control lies between two peaks, so two numberings fit about equally well. With generation 0 "
        f"{listing(doubts, 4, '. For ')}. Settle it with --generation-0, or label.generation_0 in the model file: "
        "control, brightest, or the peak's fluorescence."
    )
    alone = f"The peaks of {listing(borrowed)} lie between those of the other wells, and are numbered to resemble them."
    return [Notice("ambiguous_generation_0", between)] * bool(doubts) + [Notice("borrowed_numbering", alone)] * bool(
        borrowed
    )


def _renumbered(maximum: Maximum, wells: list[_Well], shifts: dict[Sample, int], spacing: float) -> Maximum:
    if not any(shifts.values()):
        return maximum
    problem, layout, values = maximum.problem, maximum.problem.layout, maximum.estimate.values.copy()
    staining = layout.design.base[:, layout.local.index("staining")]
    # What all wells have in common belongs to the label, unless a control holds that in place.
    has_control = any(row.sample.role == "undivided" for row in layout.rows)
    medians = [column for column, name in enumerate(layout.local) if name.startswith("label_median")]
    common = {}
    for population in dict.fromkeys(well.sample.population for well in wells):
        own = [well.sample for well in wells if well.sample.population == population]
        common[population] = round(float(np.median([shifts[sample] for sample in own]))) * (not has_control)
        label = layout.design.base[layout.rows_of[own[0]][0], medians]
        values[label[layout.slots.free[label]]] *= math.exp(common[population] * spacing)
    sharing = np.bincount(staining)  # the populations of one well
    for well in wells:
        (row,), shift = layout.rows_of[well.sample], shifts[well.sample]
        tails = np.cumsum(well.shifted(shift)[::-1])[::-1] + 1e-9
        for generation, later in enumerate(tails[1:] / tails[:-1] * (tails[:-1] > 1e-6)):
            slot = layout.design.base[row, layout.local.index(going_on(generation))]
            values[slot] = later if shift and layout.slots.free[slot] else values[slot]
        own_shift = (shift - common[well.sample.population]) / sharing[staining[row]]
        values[staining[row]] += own_shift * spacing * layout.slots.free[staining[row]]
    climbed = maximise(problem, values, problem.fitted, maximum.scatter.inflation, 0).point
    scatter = estimate_scatter(climbed)
    return replace(maximum, estimate=scatter.optimum, scatter=scatter)
