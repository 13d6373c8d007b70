"""How the wells of a single harvest differ, with no kinetics.

Two traits move a well's generation shares: the log of the share of the founders that have divided, and a tilt,
by which divided generation i is multiplied by exp(tilt · i).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitting.base.arrays import Floats
from fitting.models.scatter import RESPONSE_OVER_DONOR

Wells = Sequence[tuple[str | None, Floats]]  # of one arm: each one's donor and shares

# About what the typical scatter of the default kinetics gives after four days.
_TYPICAL_SD = {"donor": (0.1, 0.5), "response": (0.07, 0.33), "well": (0.02, 0.08)}
HARDLY_ANY = 0.005  # of the founders: where fewer have divided, there is nothing to measure
_RARE = 1e-6  # of the founders: keeps the logarithm of a share finite
_TRACE = 1e-12  # is put into generation 1, so that shares among the divided exist where none has divided
_TINY = 1e-300  # likewise, for every generation
_LEAST_VARIANCE = 0.1  # of the generation: cells that are all in one cannot be tilted
_RESPONDING = 0.25  # of the reference's share: in arms below it, too few cells divide to show their traits


@dataclass(frozen=True)
class Assay:
    shares: Mapping[str | None, Floats]  # of each arm's typical well
    scatter: Mapping[str, Floats]  # the covariance of the traits between donors, responses and wells
    freedom: Mapping[str, float]  # for the levels whose scatter a pilot showed


def _founders(shares: Floats) -> Floats:
    founders = shares / 2.0 ** np.arange(len(shares))
    return founders / founders.sum()


def divided_share(shares: Floats) -> float:
    return float(np.clip(1 - _founders(shares)[0], _RARE, 1 - _RARE))


def _as_shares(divided: float, among_divided: Floats) -> Floats:
    founders = np.append(1 - divided, divided * among_divided / among_divided.sum())
    cells = founders * 2.0 ** np.arange(len(founders))
    return cells / cells.sum()


def _among_divided(shares: Floats) -> Floats:
    later = _founders(shares)[1:]
    later[:1] += _TRACE
    return later / later.sum()


def with_traits(shares: Floats, traits: Floats) -> Floats:
    later, divided = _among_divided(shares), min(divided_share(shares) * np.exp(traits[0]), 1.0)
    return _as_shares(divided, later * np.exp(traits[1] * np.arange(len(later))))


def traits_of(shares: Floats, typical: Floats) -> Floats:
    """The inverse of `with_traits`, to first order in the tilt."""
    later, generation = _among_divided(typical), np.arange(len(typical) - 1)
    mean = later @ generation
    tilt = (_among_divided(shares) @ generation - mean) / max(float(later @ (generation - mean) ** 2), _LEAST_VARIANCE)
    return np.array([np.log(divided_share(shares) / divided_share(typical)), tilt])


def mean_shares(wells: Wells) -> Floats:
    """Each well counts alike by its founders, as in the mean of a statistic."""
    founders = np.mean([_founders(shares) for _, shares in wells], axis=0)
    return _as_shares(1 - founders[0], founders[1:] + _TINY)


def suppressed(shares: Floats, percent: float) -> Floats:
    """Fewer founders divide, and the division index falls in proportion."""
    return _as_shares(divided_share(shares) * (1 - percent / 100), _among_divided(shares))


def observed_scatter(arms: Sequence[Wells], events: float) -> tuple[dict[str, Floats], dict[str, float]]:
    """The scatter at each level by the moments of a pilot's wells, and its degrees of freedom.

    The reference is the first of `arms`. A level that the wells do not show has its typical scatter, and no freedom.
    """
    arms = [wells for wells in arms if wells]
    reference = mean_shares(arms[0])
    responding = [
        wells for wells in arms if divided_share(mean_shares(wells)) >= _RESPONDING * divided_share(reference)
    ]
    replicates, donor_means = [], []
    for wells in responding:
        by_donor = _traits_by_donor(wells)
        replicates += list(by_donor.values())
        donor_means.append({donor: traits.mean(axis=0) for donor, traits in by_donor.items()})

    scatter = {level: np.diag(np.square(sizes)) for level, sizes in _TYPICAL_SD.items()}
    freedom = {}
    of_wells, freedom["well"] = _pooled(replicates)
    if freedom["well"]:
        scatter["well"] = of_wells
    from_wells = scatter["well"] * float(np.mean([1 / len(group) for group in replicates]))  # in a donor's mean
    of_means, _ = _pooled([np.array(list(means.values())) for means in donor_means])
    freedom["donor"] = max(map(len, donor_means)) - 1
    of_differences, freedom["response"] = _pooled(_paired_differences(donor_means))
    if freedom["donor"]:
        total = _positive(of_means - from_wells)
        usual_part = RESPONSE_OVER_DONOR**2 / (1 + RESPONSE_OVER_DONOR**2)
        scatter["response"] = _positive(of_differences / 2 - from_wells) if freedom["response"] else usual_part * total
        scatter["donor"] = _positive(total - scatter["response"])
    if freedom["well"]:  # a forecast adds the noise of counting, for its own number of events
        scatter["well"] = _positive(scatter["well"] - _from_counting(reference) / events)
    return scatter, {level: degrees for level, degrees in freedom.items() if degrees}


def _traits_by_donor(wells: Wells) -> dict[str | None, Floats]:
    """(well, trait), from the mean of the arm."""
    centre = mean_shares(wells)
    traits: dict[str | None, list[Floats]] = {}
    for donor, shares in wells:
        traits.setdefault(donor, []).append(traits_of(shares, centre))
    return {donor: np.array(of_wells) for donor, of_wells in traits.items()}


def _paired_differences(donor_means: Sequence[Mapping[str | None, Floats]]) -> list[Floats]:
    """(donor, trait), for each arm that has donors in common with the first."""
    reference, *arms = donor_means
    groups = []
    for means in arms:
        differences = [means[donor] - reference[donor] for donor in means if donor in reference]
        if differences:
            groups.append(np.array(differences))
    return groups


def _from_counting(shares: Floats) -> Floats:
    """The traits' covariance, times the events."""
    slopes = np.array([traits_of(shares + _RARE * step, shares) for step in np.eye(len(shares))]) / _RARE
    return slopes.T * shares @ slopes


def _pooled(groups: Sequence[Floats]) -> tuple[Floats, float]:
    """The covariance within groups of shape (member, trait), and its degrees of freedom."""
    freedom = sum(len(group) - 1 for group in groups)
    deviations = np.vstack([np.zeros((0, 2)), *(group - group.mean(axis=0) for group in groups)])
    return deviations.T @ deviations / max(freedom, 1), freedom


def _positive(covariance: Floats) -> Floats:
    """A difference of covariances, without its negative part."""
    sizes, axes = np.linalg.eigh(covariance)
    return axes * sizes.clip(0) @ axes.T
