"""The shape of a generation's peak as an instrument reports it, in NumPy or in `jax.numpy`.

The reading of the peaks and the likelihood both use these functions. Components go along the last axis, and
`values` have the shape of the leading axes, or broadcast against them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fitting.models.population import Values

FAR = 1e15  # stands for an open end of the bins
_LEAST_SKEW = 1e-3  # a shifted log-normal without any skew would have an infinite scale
_LEAST_RATIO = 1e-12  # stands for an edge below the component's range, and keeps its logarithm finite


class Shifted(NamedTuple):
    """Log-normal components that are moved along the linear axis: mean + scale · (LogNormal(-σ²/2, σ) - 1)."""

    weight: Any
    mean: Any
    scale: Any
    sigma: Any

    def ratios(self, edges: Any, xp: Any = np) -> Any:
        """(..., component, edge): the log-normal factor that reaches each of the finite `edges`."""
        return xp.maximum(1 + (edges[..., None, :] - self.mean[..., None]) / self.scale[..., None], _LEAST_RATIO)

    def standardised(self, ratios: Any, xp: Any = np) -> Any:
        sigma = self.sigma[..., None]
        return xp.log(ratios) * (1 / sigma) + sigma / 2

    def factors(self, change: "Shifted") -> tuple[Any, Any, Any, Any]:
        """The CDF is weight · Φ(z). A `change` moves it along Φ, φ / ratio, φ and φ · z, by these factors."""
        height = self.weight / self.sigma
        return (
            change.weight,
            height * (change.scale - change.mean) / self.scale,
            height * (self.sigma * change.sigma - change.scale / self.scale),
            -height * change.sigma,
        )


def with_shoulder(weight: Any, mu: Any, sigma: Any, values: Values, xp: Any = np) -> tuple[Any, Any, Any]:
    """A label of shape (..., generation, component), with a wider copy of itself beside it.

    Generation 0 also gets its doublets. Those of later generations cannot be told from cells.
    """
    share, shift, widening, doublets = (
        xp.asarray(values[name])[..., None]
        for name in ("shoulder_share", "shoulder_shift", "shoulder_widening", "doublet_share")
    )
    doublets = doublets * (np.arange(mu.shape[-2]) == 0)[:, None]
    single = weight * (1 - doublets)
    parts = (
        (single * (1 - share), single * share, weight * doublets),
        (mu, mu + shift, mu + math.log(2)),
        (sigma, sigma * widening, sigma),
    )
    weight, mu, sigma = (xp.concatenate(xp.broadcast_arrays(*part), axis=-1) for part in parts)
    return weight, mu, sigma


def with_background(weight: Any, mu: Any, sigma: Any, values: Values, xp: Any = np) -> Shifted:
    """Label plus background. Fenton's match keeps each component's mean and variance.

    A signed background adds an offset and noise, of two widths if its tails are heavy. That sum is no log-normal,
    so its skew is kept too.
    """

    def value(name: str) -> Any:
        return xp.asarray(values[name])[..., None]

    label = _cumulants(mu, sigma, xp)
    autofluorescence = _cumulants(xp.log(value("autofluorescence_median")), value("autofluorescence_width"), xp)
    mean, variance, third = (of_label + of_background for of_label, of_background in zip(label, autofluorescence))
    if "background_offset" not in values:
        return Shifted(*xp.broadcast_arrays(weight, mean, mean, xp.sqrt(xp.log1p(variance / mean**2))))

    def with_noise(share: Any, noise: Any) -> list[Any]:
        spread = xp.sqrt(variance + noise**2)
        cv = 2 * xp.sinh(xp.arcsinh((third / spread**3 + _LEAST_SKEW) / 2) / 3)  # solves cv³ + 3 cv = skew
        parts = weight * share, mean + value("background_offset"), spread / cv, xp.sqrt(xp.log1p(cv**2))
        return xp.broadcast_arrays(*parts)

    if "noise_tail_share" not in values:
        return Shifted(*with_noise(share=1.0, noise=value("instrument_noise")))
    core = with_noise(1 - value("noise_tail_share"), value("instrument_noise"))
    tail = with_noise(value("noise_tail_share"), value("instrument_noise") * value("noise_tail_widening"))
    return Shifted(*(xp.concatenate(pair, axis=-1) for pair in zip(core, tail)))


def negative_strays(measured: Any, edges: Any, xp: Any = np) -> Any:
    """(..., bin): the shares of the stray events: even over the bins under zero, and as many beyond an open end."""
    below = measured * (edges[..., 1:] <= 0)
    below += (edges[..., :-1] <= -FAR) * (below > 0) * xp.sum(below, axis=-1, keepdims=True)
    return below / (xp.sum(below, axis=-1, keepdims=True) + 1e-30)


def _cumulants(mu: Any, sigma: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The first three cumulants of a log-normal distribution."""
    mean, squared_cv = xp.exp(mu + sigma**2 / 2), xp.expm1(sigma**2)
    return mean, mean**2 * squared_cv, mean**3 * squared_cv**2 * (squared_cv + 3)
