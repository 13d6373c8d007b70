"""The rows of a batch: a table, or draws from the priors or from a posterior. All are in the user's units."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.files.event_table import read_numbers
from fitting.models.priors import QUANTILES
from fitting.models.treatment import BEFORE, TREATED_FROM
from fitting.results.result import Result
from fitting.simulation.simulator import Simulator, baseline_of, describes_one_culture, for_condition


def given_sets(table: pd.DataFrame | Mapping[str, Any] | str | Path) -> pd.DataFrame:
    if isinstance(table, str | Path):
        return read_numbers(Path(table))
    try:
        return pd.DataFrame(table).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the batch must be columns of numbers of one length ({error}).") from None


def prior_sets(simulator: Simulator, count: int, seed: int) -> pd.DataFrame:
    slots, random = simulator.layout.slots, np.random.default_rng(seed)
    is_drawn = slots.free & ~slots.where("scatter", "outliers", "effect") & ~slots.named("founders")
    columns = {}
    for slot in np.flatnonzero(is_drawn).tolist():
        draws = np.interp(random.random(count), QUANTILES, slots.priors[slot][0])
        columns[slots[slot].name] = draws / simulator.factor(slot)
    return pd.DataFrame(columns)


def posterior_sets(result: Result | None, condition: str | None, count: int, seed: int) -> pd.DataFrame:
    if result is None or not result.posterior_groups:
        raise InputError("posterior draws need the folder that `dlsp sample` wrote in place of the model.")
    wanted = {
        name.partition("[")[0] for name, entry in result.record["parameters"].items() if describes_one_culture(entry)
    }
    posterior = result.posterior_groups["posterior"]
    posterior = posterior[[name for name in posterior.data_vars if name in wanted]]
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = np.random.default_rng(seed).choice(size, count, replace=count > size)

    def draws(arm: str | None) -> dict[str, Floats]:
        of_arm = posterior.sel(condition=arm) if "condition" in posterior.dims else posterior
        return {str(name): values.to_numpy().ravel()[chosen] for name, values in of_arm.data_vars.items()}

    columns, entries = draws(condition), for_condition(result.record["parameters"], condition)
    if TREATED_FROM.name in entries:
        earlier = draws(baseline_of(result, condition))
        kinetic = [name for name in earlier if entries[name]["stage"] == "population" and name != "founders"]
        columns |= {name + BEFORE: earlier[name] for name in kinetic}
    return pd.DataFrame(columns)
