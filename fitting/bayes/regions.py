"""Sharing the posterior out among its modes. Each mode's chains stay in its own region, so nothing counts twice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitting.bayes.mode import Mode
from fitting.bayes.model import Numbers, Sites
from fitting.bayes.whitening import covariance_at


class Region(NamedTuple):
    """The points at which the normal approximation around mode `own` is the densest of all."""

    own: Any
    centres: Any  # (mode, parameter)
    precisions: Any
    log_determinants: Any

    def holds(self, position: Any) -> Any:
        gaps = position[: self.centres.shape[1]] - self.centres
        return (
            (gaps[:, None] @ self.precisions @ gaps[..., None]).ravel() + self.log_determinants
        ).argmin() == self.own


def region_of(sites: Sites, numbers: Numbers, modes: Sequence[Mode], own: int) -> Region | None:
    """None for a lone mode, which has it all."""
    if len(modes) == 1:
        return None
    size = len(sites.parameters)
    centres = np.array([mode.position[:size] for mode in modes])
    covariances = np.array([covariance_at(sites, numbers, mode.position, mode.curvature) for mode in modes])
    covariances = covariances[:, :size, :size]
    return Region(np.int64(own), centres, np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1])
