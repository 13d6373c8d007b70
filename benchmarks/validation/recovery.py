"""Whether the default fit finds the generation shares of cultures simulated cell by cell."""

import numpy as np

import fitting
from benchmarks.harness import Findings, Settings
from fitting.simulation.cells import Draw, SimulatedCulture, delayed_times, gamma_times, lognormal_times

KINDS = ("lognormal", "gamma", "smith_martin", "lag_then_memoryless", "steady_line", "memoryless")
_DESIGNS = ((24, 48, 72, 96), (0, 24, 48, 72, 96), (36, 60, 84, 108))


def _laws(kind: str, random: np.random.Generator) -> tuple[Draw, Draw]:
    lag, cycle = random.uniform(24, 55), random.uniform(11, 20)
    match kind:
        case "lognormal":
            return lognormal_times(lag, random.uniform(0.15, 0.4)), lognormal_times(cycle, random.uniform(0.1, 0.3))
        case "gamma":
            return gamma_times(lag, random.uniform(0.15, 0.4)), gamma_times(cycle, random.uniform(0.15, 0.5))
        case "smith_martin":
            return delayed_times(0.7 * lag, random.uniform(8, 25)), delayed_times(0.6 * cycle, 0.5 * cycle)
        case "lag_then_memoryless":
            return delayed_times(0.7 * lag, cycle + 14), delayed_times(0, cycle + 14)
        case "steady_line":  # founders are anywhere in their cycle, young ones twice as often as old
            whole = gamma_times(cycle + 8, 0.2)
            return (lambda random, count: whole(random, count) * np.log2(1 + random.random(count))), whole
    return delayed_times(0, cycle + 24), delayed_times(0, cycle + 24)


def share_error(seed: int) -> float:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    label = 10 ** random.uniform(2, 5)
    culture = SimulatedCulture(
        *_laws(kind, random),
        responders=1.0 if kind in KINDS[4:] else random.uniform(0.5, 1),
        death_rate=random.uniform(0, 0.008),
        label=label,
        width=random.uniform(0.1, 0.28),
        loss_rate=random.uniform(0, 0.008),
        autofluorescence=label / random.uniform(200, 1500),
    )
    wells = culture.harvest(_DESIGNS[seed // len(KINDS) % len(_DESIGNS)], 15_000, random)
    unit, hours = ("day", 24) if seed // 2 % 2 else ("hour", 1)
    result = fitting.fit(
        fitting.from_events([{"events": well.events, "time": well.hours / hours} for well in wells], time_unit=unit)
    )
    shares = result.generations["fraction"].to_numpy().reshape(len(wells), -1)
    return float(np.abs(shares - [well.shares(shares.shape[1]) for well in wells]).max())


def run(settings: Settings) -> Findings:
    of_each_kind = 1 if settings.quick else 9
    errors = np.array([share_error(seed) for seed in range(of_each_kind * len(KINDS))]).reshape(-1, len(KINDS))
    return {
        "experiments": errors.size,
        "largest_share_error": dict(zip(KINDS, errors.max(axis=0).tolist())),
        "median": float(np.median(errors)),
    }
