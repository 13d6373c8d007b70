"""Traces, pairs, and priors against posteriors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.report.style import COLOURS, INK, MUTED, axes_or_new, colour, every_nth, log_axis, short
from fitting.results.result import Result

_MOST_POINTS = 300  # of each chain
_MOST_NAMED = 12  # samples along an axis


def draws_of(result: Result, name: str, group: str = "posterior") -> Floats:
    """(chain, draw), for a name as it stands in the result's parameters."""
    sampled = [key for key, entry in result.record["parameters"].items() if entry["status"] != "fixed"]
    if group not in result.posterior_groups:
        raise InputError("this result has no posterior; `dlsp sample` makes one.")
    if name not in sampled:
        raise InputError(f"no parameter '{name}' was sampled. {suggest(name, sampled)}")
    variable, _, condition = name.partition("[")
    array = result.posterior_groups[group][variable]
    if condition:
        array = array.sel({array.dims[2]: condition.removesuffix("]")})
    elif array.ndim > 2:  # on its own, the name stands for the reference's
        array = array[..., 0]
    return array.to_numpy()


def trace(result: Result, name: str, ax: Axes | None = None) -> Axes:
    """Each chain's draws in order. Good chains overlap, and show no trend."""
    ax, draws = axes_or_new(ax), draws_of(result, name)
    shown = np.arange(0, draws.shape[1], every_nth(draws.shape[1], _MOST_POINTS))
    for chain, values in enumerate(draws):
        ax.plot(shown, values[shown], color=colour(chain), linewidth=0.5, alpha=0.7)
    ax.set_xlabel("Draw")
    _name_panel(ax, name)
    return _few_ticks(ax)


def pair(result: Result, first: str, second: str, ax: Axes | None = None) -> Axes:
    """Draws of two parameters; crosses mark divergences."""
    ax, x, y = axes_or_new(ax), draws_of(result, first), draws_of(result, second)
    stride = every_nth(x.shape[1], _MOST_POINTS)
    diverged = result.posterior_groups["sample_stats"]["diverging"].to_numpy().astype(bool)
    ax.plot(x[:, ::stride].ravel(), y[:, ::stride].ravel(), ".", color=COLOURS[0], markersize=2, alpha=0.4)
    ax.plot(x[diverged], y[diverged], "x", color=COLOURS[1], markersize=4)
    ax.set(xlabel=short(first, most=28), ylabel=short(second, most=24))
    return _few_ticks(ax)


def prior_and_posterior(result: Result, name: str, ax: Axes | None = None) -> Axes:
    """The prior (grey) behind the posterior, each scaled to its peak. Alike, they mean that the data say little."""
    ax = axes_or_new(ax)
    prior, posterior = draws_of(result, name, group="prior").ravel(), draws_of(result, name).ravel()
    span = min(np.quantile(prior, 0.05), posterior.min()), max(np.quantile(prior, 0.9), posterior.max())
    _draw_density(*np.histogram(prior, bins=12, range=span), ax, shade=MUTED, alpha=0.4)
    _draw_density(*np.histogram(posterior, bins=25), ax, shade=COLOURS[0], alpha=0.9)
    _few_ticks(ax).set(xlabel=result.record["parameters"][name]["unit"], yticks=[])
    _name_panel(ax, name)
    return ax


def _draw_density(counts: Floats, edges: Floats, ax: Axes, shade: str, alpha: float) -> None:
    ax.stairs(counts / counts.max(), edges, fill=True, color=shade, alpha=alpha)
    ax.stairs(counts / counts.max(), edges, color=shade, linewidth=0.8)  # a sharp posterior is thinner than a pixel


def prior_predictive(result: Result, ax: Axes | None = None) -> Axes:
    """Each sample's median fluorescence (dots) against the middle 50% and 95% of what the priors predict."""
    ax, groups = axes_or_new(ax), result.posterior_groups
    upper = groups["constant_data"]["upper"].to_numpy()
    usable = upper[np.isfinite(upper) & (upper > 0)]

    def medians(counts: Floats) -> Floats:
        middle = (np.cumsum(counts, axis=-1) < counts.sum(axis=-1, keepdims=True) / 2).sum(axis=-1)
        return upper[np.arange(len(upper)), middle].clip(usable.min(), usable.max())

    ends = np.quantile(medians(groups["prior_predictive"]["counts"].to_numpy()[0]), [0.025, 0.25, 0.75, 0.975], axis=0)
    positions = np.arange(len(upper))
    ax.vlines(positions, ends[0], ends[3], color=MUTED)
    ax.vlines(positions, ends[1], ends[2], color=MUTED, linewidth=6)
    ax.plot(positions, medians(groups["observed_data"]["counts"].to_numpy()), "o", color=INK, markersize=4)
    log_axis(ax, usable.min() / 1.5, usable.max() * 1.5)
    named = positions[:: every_nth(len(positions), _MOST_NAMED)]
    names = groups["observed_data"]["histogram"].to_numpy()[named]
    ax.set_xticks(named, [short(str(name), 100 // len(named) + 3) for name in names], fontsize=7)
    ax.set_ylabel("Median fluorescence")
    return ax


def _name_panel(ax: Axes, name: str) -> None:
    ax.set_title(short(name, most=32), loc="right", fontsize=9)  # a long name runs into the margin, not off the page


def _few_ticks(ax: Axes) -> Axes:
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(nbins=3, prune="upper" if axis is ax.xaxis else None))
        axis.set_major_formatter("{x:g}")  # a common factor would be printed over the title
    return ax
