"""The posterior as a NumPyro model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from fitting.base.arrays import Floats, Integers, Mask
from fitting.design.mapping import LINKS, Design
from fitting.design.slots import Slots
from fitting.models.parameter import Spread
from fitting.models.priors import QUANTILES, log_kernel, tabulate
from fitting.objective.forward import Observed, Structure
from fitting.objective.likelihood import log_likelihood
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic

_ON_THE_BOUND = 1e-9  # the relative distance within which a value counts as lying on it


class ParameterSite(NamedTuple):
    name: str
    distribution: str  # of its prior
    slot: int


class EffectSite(NamedTuple):
    name: str
    slots: tuple[int, ...]
    scatter: int  # the slot of their standard deviation


class Sites(NamedTuple):
    """The model's shape: what is sampled, and into which slots."""

    structure: Structure
    parameters: tuple[ParameterSite, ...]
    effects: tuple[EffectSite, ...]
    scatter: tuple[int, ...]  # the slots of standard deviations
    moved_in_logit: tuple[int, ...]  # the slots of shares that effects add to
    straight: tuple[int, ...]  # the slots of positive parameters that are better sampled without a logarithm

    @property
    def slots(self) -> list[int]:
        """The parameters', and then the effects'. That is the order of a position's coordinates."""
        return [site.slot for site in self.parameters] + [slot for site in self.effects for slot in site.slots]

    @property
    def scatter_of_effects(self) -> Integers:
        """For each effect, the slot of its standard deviation."""
        return np.array([site.scatter for site in self.effects for _ in site.slots], int)


class Numbers(NamedTuple):
    """The model's numbers, by slot and in the user's units. They are arguments, so data sets share a compilation."""

    observed: Observed
    design: Design
    inflation: Any  # (row,) as in the fit
    held: Any  # the values of the slots that are not sampled
    to_hours: Any
    prior: Any  # (slot, 5): two arguments, two bounds, log normaliser
    quantiles: Any

    def bounds(self, slots: Any) -> Any:
        """The lower ones, and the upper ones."""
        return self.prior[slots, 2:4].T


class BoundedPrior(dist.Distribution):
    """A parameter's prior between its bounds. `numbers` is its row of `Numbers.prior`."""

    pytree_data_fields = ("numbers", "quantiles")
    pytree_aux_fields = ("distribution",)

    def __init__(self, distribution: str, numbers: Array, quantiles: Array) -> None:
        self.distribution, self.numbers, self.quantiles = distribution, numbers, quantiles
        super().__init__(validate_args=False)

    @property
    def support(self) -> Any:
        return dist.constraints.interval(self.numbers[2], self.numbers[3])

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return log_kernel(self.distribution, self.numbers[0], self.numbers[1], value, jnp) - self.numbers[4]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.interp(jax.random.uniform(key, sample_shape), QUANTILES, self.quantiles)


def posterior_model(sites: Sites, numbers: Numbers) -> dict[str, Array]:
    """Priors, normal effects for donors, cultures and wells, and the likelihood of the fit."""
    values = dict(enumerate(numbers.held))
    drawn = {}
    for name, distribution, slot in sites.parameters:
        prior = BoundedPrior(distribution, numbers.prior[slot], numbers.quantiles[slot])
        drawn[name] = values[slot] = numpyro.sample(name, prior)
    for effect, slots, scatter in sites.effects:
        drawn[effect] = numpyro.sample(effect, dist.Normal(0.0, values[scatter]).expand([len(slots)]).to_event(1))
        values |= dict(zip(slots, drawn[effect]))
    numpyro.factor("data", _log_likelihood(sites, numbers, jnp.stack(list(values.values()))))
    return drawn


def _log_likelihood(sites: Sites, numbers: Numbers, values: Array) -> Array:
    local = numbers.design.values(values * numbers.to_hours, jnp)
    return log_likelihood(sites.structure, numbers.observed, local, numbers.inflation)


def energy(sites: Sites, numbers: Numbers, position: Array) -> Array:
    """NumPyro's potential energy of `posterior_model`, with all sites in one vector, which compiles faster."""
    size, slots = len(sites.parameters), np.array(sites.slots)
    logits, effects = position[:size], position[size:]
    a, b, lower, upper, normaliser = numbers.prior[slots[:size]].T
    limits = jnp.finfo(position.dtype)
    bounded = lower + (upper - lower) * jnp.clip(jax.nn.sigmoid(logits), limits.tiny, 1 - limits.eps)
    log_density = jnp.sum(jnp.log(upper - lower) - jax.nn.softplus(logits) - jax.nn.softplus(-logits) - normaliser)
    distributions = np.array([site.distribution for site in sites.parameters])
    for distribution in np.unique(distributions):
        alike = np.flatnonzero(distributions == distribution)
        log_density += jnp.sum(log_kernel(distribution, a[alike], b[alike], bounded[alike], jnp))
    values = jnp.asarray(numbers.held).at[slots].set(jnp.concatenate([bounded, effects]))
    scatter = values[sites.scatter_of_effects]
    log_density += jnp.sum(jax.scipy.stats.norm.logpdf(effects, 0, scatter))
    return -log_density - _log_likelihood(sites, numbers, values)


def model_arguments(problem: Problem, estimate: Quadratic, is_sampled: Mask) -> tuple[Sites, Numbers]:
    """The other slots keep their values at the `estimate`."""
    return _sites_of(problem, is_sampled), _numbers_of(problem, estimate)


def _sites_of(problem: Problem, is_sampled: Mask) -> Sites:
    slots, design = problem.layout.slots, problem.layout.design
    is_effect = slots.where("effect")
    parameters = np.flatnonzero(is_sampled & ~is_effect).tolist()
    has_effects = slots.free[design.effects].any(axis=2)
    shares = np.unique(design.base[has_effects & (design.link == LINKS.index("logit"))])
    with_effects = set(design.base[has_effects].tolist())
    straight = [i for i in parameters if isinstance(slots[i].parameter, Spread) and i not in with_effects]
    # The log of the cells that are left is linear in a death rate, and so are its ridges with founders and responders.
    straight += [i for i in parameters if slots[i].parameter.name.endswith("death_rate")]
    return Sites(
        problem.structure,
        tuple(ParameterSite(slots[i].name, slots[i].parameter.effective_prior.distribution, i) for i in parameters),
        _effect_sites(slots, is_sampled & is_effect),
        scatter=tuple(np.flatnonzero(slots.where("scatter")).tolist()),
        moved_in_logit=tuple(shares.tolist()),
        straight=tuple(straight),
    )


def _effect_sites(slots: Slots, is_sampled_effect: Mask) -> tuple[EffectSite, ...]:
    by_name: dict[str, list[int]] = {}
    for slot in np.flatnonzero(is_sampled_effect).tolist():
        by_name.setdefault(slots[slot].parameter.name, []).append(slot)
    return tuple(EffectSite(name, tuple(members), slots[members[0]].scatter) for name, members in by_name.items())


def _numbers_of(problem: Problem, estimate: Quadratic) -> Numbers:
    slots = problem.layout.slots
    to_hours = np.array([problem.setup.unit.in_hours(slot.parameter.unit) for slot in slots])
    priors, quantiles = [], []
    for slot, factor in zip(slots, to_hours):
        prior = slot.parameter.effective_prior.rescaled(1 / factor)
        lower, upper = slot.parameter.lower / factor, slot.parameter.upper / factor
        table, normaliser = tabulate(prior, lower, upper)
        priors.append([prior.a, prior.b, lower, upper, normaliser])
        quantiles.append(table)
    return Numbers(
        problem.observed,
        problem.layout.design,
        estimate.inflation,
        held=estimate.values / to_hours,
        to_hours=to_hours,
        prior=np.array(priors),
        quantiles=np.array(quantiles),
    )


def by_site(sites: Sites, vector: Any) -> dict[str, Any]:
    """A vector in the order of `sites.slots`, split by site along its last axis."""
    named = {site.name: vector[..., i] for i, site in enumerate(sites.parameters)}
    start = len(named)
    for effect, slots, _ in sites.effects:
        named[effect] = vector[..., start : start + len(slots)]
        start += len(slots)
    return named


def unconstrain(sites: Sites, numbers: Numbers, values: Floats, margin: float) -> Floats:
    """Slot values in NumPyro's coordinates, kept off the bounds by `margin` of the prior's mass."""
    slots, size = sites.slots, len(sites.parameters)
    parameters, effects = np.split((values / numbers.to_hours)[slots], [size])
    lower, upper = numbers.bounds(slots[:size])
    near_lower, near_upper = np.quantile(numbers.quantiles[slots[:size]], [margin, 1 - margin], axis=1)
    is_on_lower = parameters <= lower * (1 + _ON_THE_BOUND * np.sign(lower))
    is_on_upper = parameters >= upper * (1 - _ON_THE_BOUND * np.sign(upper))
    inside = np.select([is_on_lower, is_on_upper], [near_lower, near_upper], default=parameters)
    return np.concatenate([np.log((inside - lower) / (upper - inside)), effects])


def constrain(sites: Sites, numbers: Numbers, positions: Any, xp: Any = np) -> Any:
    """The inverse, along the last axis: all slots' values, in hours."""
    slots, size = np.array(sites.slots), len(sites.parameters)
    lower, upper = numbers.bounds(slots[:size])
    bounded = lower + (upper - lower) / (1 + xp.exp(-positions[..., :size]))
    place = np.full(len(numbers.held), -1)
    place[slots] = np.arange(len(slots))
    sampled = xp.concatenate([bounded, positions[..., size:]], axis=-1)[..., place]
    return xp.where(place >= 0, sampled, numbers.held) * numbers.to_hours
