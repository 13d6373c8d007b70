"""What the chains of one mode sample: the posterior in whitened coordinates."""

from typing import NamedTuple

from jax import Array

from fitting.bayes.adaptation import Correction
from fitting.bayes.model import Numbers, Sites, energy
from fitting.bayes.regions import ModeRegion
from fitting.bayes.whitening import Whitening, unwhiten


class Target(NamedTuple):
    numbers: Numbers
    whitening: Whitening
    region: ModeRegion | None

    def locate(self, sites: Sites, correction: Correction, white: Array) -> tuple[Array, Array]:
        """NumPyro's coordinates, and the log of the factor by which the whitened density exceeds the posterior's."""
        position, log_factor = unwhiten(sites, self.numbers, self.whitening, correction(white))
        return position, log_factor + (self.region.log_share(position) if self.region else 0)

    def energy(self, sites: Sites, correction: Correction, white: Array) -> Array:
        position, log_factor = self.locate(sites, correction, white)
        return energy(sites, self.numbers, position) - log_factor
