"""Whether comparisons between arms hold: on experiments with no effect, with a real one, and with a failed well."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import Findings, Settings, repeated
from benchmarks.validation.plates import MODEL, Kinetics, Plate

# Gamma laws without a skew, which these cultures do not follow: a contrast must hold under a slightly wrong model.
_GAMMA = MODEL | {"population": {"model": "age", "stopping": True, "time_steps": 64}}
_KINETIC = ("time_to_first_division", "cycle_time", "doubling_time", "responding_share", "death_rate")
_STATISTICS = ("percent_divided", "division_index", "proliferation_index", "expansion_index")
_DESIGNS = {
    f"{donors}_{'paired' if paired else 'nested'}": Plate(donors=donors, paired=paired, hours=(42, 66, 90))
    for donors in (3, 8)
    for paired in (True, False)
}
_SLOWER = Plate({"control": {}, "treated": {"cycle": 1.25}}, donors=6, hours=(42, 66, 90))
_STARTS = 2
_NOT_STIMULATED = Kinetics(responders=1e-9)
_FAULTS = _NOT_STIMULATED, Kinetics(brightness=0.3), Kinetics(lag=15.0)


def excludes_no_effect(contrasts: pd.DataFrame) -> pd.Series:
    no_effect = np.where(contrasts["kind"] == "ratio", 1.0, 0.0)
    return (contrasts["lower"].astype(float) > no_effect) | (contrasts["upper"].astype(float) < no_effect)


def _shows_an_effect(result: fitting.Result, names: Sequence[str]) -> dict[str, bool]:
    shows = excludes_no_effect(result.contrasts.set_index("name").loc[list(names)])
    return shows.to_dict() | {
        f"any_{p}": bool((result.contrasts[p].astype(float) < 0.05).any()) for p in ("p_value", "p_adjusted")
    }


def _fitted(plate: Plate, seed: int) -> dict[str, bool]:
    return _shows_an_effect(fitting.fit(plate.experiment(seed), _GAMMA, starts=_STARTS), _KINETIC)


def _counted(plate: Plate, seed: int) -> dict[str, bool]:
    experiment = replace(plate, hours=(78,), wells=2).experiment(seed)
    return _shows_an_effect(fitting.generations(experiment, {"label": {"components": 1}}, starts=_STARTS), _STATISTICS)


def _rates(experiment: Callable[..., dict[str, Any]], plate: Plate, count: int) -> Findings:
    return pd.DataFrame(repeated(functools.partial(experiment, plate), count)).mean().to_dict()


def _count(settings: Settings, full: int = 100) -> int:
    return full // 10 if settings.quick else full


def null(settings: Settings) -> Findings:
    """How often 95% contrasts exclude no effect, and any p is under 0.05, with none and with cycles 25% longer."""
    plates = _DESIGNS | {"6_paired_with_effect": _SLOWER}
    return {name: _rates(_fitted, plate, _count(settings)) for name, plate in plates.items()}


def endpoint_null(settings: Settings) -> Findings:
    plates = _DESIGNS | {"6_paired_with_effect": _SLOWER}
    return {name: _rates(_counted, plate, _count(settings)) for name, plate in plates.items()}


def _covers_responders(plate: Plate, seed: int) -> dict[str, bool]:
    entry = fitting.fit(plate.experiment(seed), MODEL, starts=_STARTS).record["parameters"]["responders"]
    return {"misses": not entry["lower"] < Kinetics().responders < entry["upper"]}


def _prefers_differ(plate: Plate, seed: int) -> dict[str, bool]:
    models = [_GAMMA | {"name": "same", "conditions": {"separate": []}}, _GAMMA | {"name": "differ"}]
    models.append(_GAMMA | {"name": "one differs", "conditions": {"separate": ["cycle_mean"]}})
    ranking = fitting.compare(plate.experiment(seed), models, starts=_STARTS).tables["comparison"]
    bic = ranking.set_index("model")["bic"]
    return {name: bool(bic[name] < bic["same"]) for name in ("differ", "one differs")}


def pitfalls(settings: Settings) -> Findings:
    """How often each of these gives a wrong answer; `ranking_with_effect` should prefer the difference."""
    count, longer = _count(settings, 60), {"control": {}, "treated": {"cycle": 1.25}}
    responders = Plate({"only": {}}, wells=2, well_scatter=0, responder_scatter=0.03)
    return {
        "seeding": _rates(_fitted, Plate({"control": {}, "treated": {"seeded": 0.6}}), count),
        "animals_as_replicates": _rates(_fitted, replace(_DESIGNS["3_nested"], named_as="replicate"), count),
        "responders": _rates(_covers_responders, responders, count),
        "responders_in_one_series": _rates(
            _covers_responders, replace(responders, wells=1, hours=range(24, 109, 12)), count
        ),
        "ranking": _rates(_prefers_differ, Plate(), count),
        "ranking_with_effect": _rates(_prefers_differ, Plate(longer, wells=2), count // 3),
    }


def with_a_failure(plate: Plate, seed: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]], int]:
    """A plate's samples, the same with one well that was not stimulated, is dim, or is far ahead; and its place."""
    random = np.random.default_rng(seed)
    samples = plate.samples(random)
    faulty = _FAULTS[seed % len(_FAULTS)]
    earliest = Kinetics().lag + 10 if faulty is _NOT_STIMULATED else -np.inf  # until then, no well has divided
    eligible = [index for index, well in enumerate(samples) if "role" not in well and well["time"] > earliest]
    place = int(random.choice(eligible))
    good = samples[place]
    (harvest,) = faulty.culture().harvest([good["time"]], plate.events, random)
    return samples, [*samples[:place], good | {"events": harvest.events}, *samples[place + 1 :]], place


def _with_failed_well(plate: Plate, seed: int) -> dict[str, Any]:
    good, faulty, place = with_a_failure(plate, seed)
    all_good, one_failed, one_missing = (
        fitting.fit(fitting.from_events(samples, MODEL, time_unit="hour"), MODEL, starts=4)
        for samples in (good, faulty, good[:place] + good[place + 1 :])
    )
    kinetic = one_failed.parameters.query("stage == 'population' and status == 'fitted'")

    def largest_move(other: fitting.Result) -> float:
        return ((other.parameters["estimate"] - kinetic["estimate"]).abs() / kinetic["standard_error"]).max()

    def named(result: fitting.Result) -> list[int]:
        return [index for index, sample in enumerate(result.record["samples"]) if sample["failed"]]

    moves = {"from_23_good_wells": largest_move(one_missing), "from_24_good_wells": largest_move(all_good)}
    return moves | {"named": place in named(one_failed), "false_alarm": bool(named(all_good))}


def failed_well(settings: Settings) -> Findings:
    """Three arms in duplicate at four times. A move is the largest of any kinetic parameter, in standard errors."""
    plate = Plate({"control": {}, "slow": {"cycle": 1.25}, "late": {"lag": 1.2}}, wells=2)
    outcomes = pd.DataFrame(repeated(functools.partial(_with_failed_well, plate), _count(settings, 30)))
    moves = {
        name: {"median": move.median(), "largest": move.max(), "over_one": int((move > 1).sum())}
        for name, move in outcomes.filter(like="from_").items()
    }
    return outcomes[["named", "false_alarm"]].mean().to_dict() | moves
