"""Values on a logarithmic scale: undone when declared, and refused when only suspected."""

from collections.abc import Sequence

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.options import DataOptions

_LARGEST_LOGARITHM = 20.0  # of any cytometer's values, in any usual base
_LARGEST_CHANNEL = 4096  # of an instrument that records channel numbers
_ABSURD_LOGARITHM = 50  # natural; beyond it, the declared scale must be wrong
_LEAST_LEAN = 3  # of linear values: their reach above the median, over that below it
_LEAST_SPAN = 8  # of linear values: their high end over their low end


def to_linear(values: Floats, options: DataOptions, source: str) -> Floats:
    if options.scale in (None, "linear"):
        return values
    per_unit = {"ln": 1.0, "log10": np.log(10), "channels": np.log(10) * options.decades / options.channel_count}
    logs = values * per_unit[str(options.scale)]
    if (logs[np.isfinite(logs)] > _ABSURD_LOGARITHM).any():
        raise InputError(f"{source}: the values are too large to be on the scale '{options.scale}'.")
    return np.exp(logs)


def refuse_disguised_logs(values: Sequence[Floats], weights: Sequence[Floats], source: str) -> None:
    """Dye dilution spans decades on a linear scale, and leans far to the right. Logarithms do neither."""
    pooled = np.concatenate(list(values))
    shares = np.concatenate([weight / weight.sum() for weight in weights])
    low, middle, high = np.quantile(pooled, [0.01, 0.5, 0.99], weights=shares, method="inverted_cdf")
    if high - middle > _LEAST_LEAN * (middle - low) and high > _LEAST_SPAN * low:
        return
    are_whole_or_halves = (2 * pooled == np.round(2 * pooled)).all()  # the edges of whole channels are halves
    if high <= _LARGEST_LOGARITHM:
        looks, cure = "log-transformed", "--scale log10 or --scale ln"
    elif pooled.min() >= 0 and pooled.max() <= _LARGEST_CHANNEL and are_whole_or_halves:
        looks, cure = "like channel numbers", "--scale channels (with data.decades and data.channel_count)"
    else:
        return
    raise InputError(
        f"{source}: the values run from {low:.4g} to {high:.4g} and look {looks}. Export them on the linear "
        f"scale, or give {cure}. If they are linear after all, give --scale linear."
    )
