"""The parameters of everything but the population: label, background, cell counts and scatter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fitting.models.parameter import KeptInside, Parameter
from fitting.models.priors import Prior

USUAL_LOSS_RATE = 0.003  # per hour
MOST_UNEVEN = 0.03  # a partition of 41 to 59; with free shares, a wider peak would stand in for generations
_WIDE_SPACING = 2.02  # no division dilutes by more than 2, but a detector that is not linear makes it seem so


class Scales(NamedTuple):
    """Rough sizes from the data, which put the declarations on the instrument's scale."""

    label: float = 1000.0
    width: float = 0.2
    background: float = 10.0
    noise: float = 5.0
    founders: float = 1.0
    resolved: bool = True  # whether generations show as separate peaks
    spacing: float = 2.0  # the ratio of neighbouring peaks
    unlabelled: float | None = None  # the median of the unlabelled cells
    read: Mapping[str, float] = {}  # the values that the peaks suggest, by parameter


def narrowest_width(scales: Scales) -> float:
    return min(max(scales.width / 2, 0.02), 0.1)


def label_parameters(
    scales: Scales, components: int, loss: str, uneven_partition: bool, shoulder: bool, kinetic: bool
) -> list[Parameter]:
    """Each component weighs at most as much as the one before, which gives the mixture one order."""
    declared = []
    for j in range(1, components + 1):
        width = min(scales.width * (1 if j == 1 else 2), 1.0)
        which = f", component {j}" * (j > 1)
        declared += [
            _around(
                f"label_median_{j}",
                scales.label,
                100,
                1.0,
                f"Median label of undivided cells in the first sample{which}",
            ),
            _width(f"label_width_{j}", width, scales, f"SD of the log label{which}"),
        ]
        if j > 1:
            description = f"Weight of label component {j} over that of component {j - 1}"
            declared.append(Parameter(f"label_weight_{j}", 0.15, 0.0, 1.0, "", description, "share"))
    if loss != "none":
        description = "Rate of label loss between divisions" + ", at the first sample" * (loss == "gompertz")
        declared.append(
            Parameter(
                "label_loss_rate", USUAL_LOSS_RATE, 0.0, 0.3, "1/hour", description, prior=Prior("normal", 0, 0.02)
            )
        )
    if loss == "gompertz":
        description = "Rate at which the label loss slows"
        declared.append(
            Parameter("label_loss_decay", 0.003, 0.0, 0.2, "1/hour", description, prior=Prior("normal", 0, 0.02))
        )
    # Without separate peaks nothing measures the dilution, and it would only trade off against division.
    dilution = Parameter(
        "dilution",
        2.0,
        1.6,
        2.0,
        "",
        "Factor by which a division dilutes the label",
        "dilution",
        Prior("normal", 2, 0.15),
        not scales.resolved,
    )
    declared.append(
        dilution
        if kinetic and scales.spacing < _WIDE_SPACING
        else replace(
            dilution, typical=scales.spacing, upper=2.6, support="positive", description="Spacing of the peaks"
        )
    )
    if uneven_partition:
        description = "Variance, over the squared mean, of a daughter's part of the label"
        declared.append(
            Parameter(
                "partition_variance",
                0.002,
                0.0,
                0.2 if kinetic else MOST_UNEVEN,
                "",
                description,
                prior=Prior("normal", 0, 0.02),
            )
        )
    return [*declared, *SHOULDER * shoulder]


def background_parameters(scales: Scales, noise: bool, signed: bool, heavy_tails: bool) -> list[Parameter]:
    declared = [
        _around("autofluorescence_median", scales.background, 100, 1.0, "Median autofluorescence"),
        _width("autofluorescence_width", 0.35, scales, "SD of the log autofluorescence"),
    ]
    declared += [_around("instrument_noise", scales.noise, 10, 0.7, "SD of the instrument's noise")] * noise
    if not signed:
        return declared
    # The offset and the autofluorescence can trade places, so neither is left to drift to a bound.
    centre, spread = scales.read.get("background_offset", 0.0), scales.noise + scales.background
    offset = Parameter(
        "background_offset",
        centre,
        centre - 10 * spread,
        centre + 10 * spread,
        "fluorescence",
        "What compensation and the baseline add to every event",
        "real",
        Prior("normal", centre, spread),
    )
    return [*(KeptInside(**vars(parameter)) for parameter in (*declared, offset)), *TAIL * heavy_tails]


def unlabelled_parameters(scales: Scales, median: float) -> list[Parameter]:
    """The share is each well's own."""
    return [
        _around("unlabelled_median", median, 10, 0.7, "Median fluorescence of the unlabelled cells"),
        _width("unlabelled_width", 0.35, scales, "SD of the log fluorescence of the unlabelled cells"),
        Parameter(
            "unlabelled_share", 0.1, 0.0, 0.999, "", "Share of the well's events that are unlabelled cells", "share"
        ),
    ]


def founders_parameter(scales: Scales, counted: bool) -> Parameter:
    return replace(
        _around("founders", scales.founders, 1e4, 1.5, "Cells at the origin"), unit="cells", fixed=not counted
    )


# A shoulder stays narrow, and within half the way to the next peak, so that it cannot stand in for a generation.
SHOULDER = (
    KeptInside("shoulder_share", 0.15, 0.0, 0.5, "", "Share of each peak's cells in its shoulder", "share"),
    KeptInside("shoulder_shift", 0.0, -0.3, 0.3, "", "Log label of the shoulder, less that of its peak", "real"),
    KeptInside("shoulder_widening", 1.5, 0.8, 2.5, "", "Width of the shoulder over that of its peak", "positive"),
    KeptInside("doublet_share", 0.01, 0.0, 0.08, "", "Share of generation 0's events that are two cells", "share"),
)
TAIL = (
    KeptInside("noise_tail_share", 0.05, 0.0, 0.3, "", "Share of the events with wider noise", "share"),
    KeptInside("noise_tail_widening", 3.0, 1.5, 10.0, "", "That noise over the usual one", "positive"),
)

OUTLIER_SHARE = Parameter(
    "outlier_share",
    0.002,
    1e-6,
    0.3,
    "",
    "Share of events spread evenly over the bins",
    "share",
    Prior("lognormal", 0.002, 2.0),
)

NEGATIVE_SHARE = replace(OUTLIER_SHARE, name="negative_share", description="Share of events strewn below zero")

OVERDISPERSION = Parameter(
    "overdispersion",
    1e-4,
    1e-9,
    0.3,
    "",
    "Correlation between a sample's events",
    "share",
    Prior("lognormal", 2e-5, 2.5),
)
COUNT_ERROR = Parameter(
    "count_error", 0.12, 0.005, 2.0, "", "SD of the log cell count", "positive", Prior("lognormal", 0.12, 0.7)
)
TYPE_ERROR = replace(
    COUNT_ERROR,
    typical=0.05,
    description="SD of the log size of a type, within its well",
    prior=Prior("lognormal", 0.05, 1.0),
)
BEAD_ERROR = replace(COUNT_ERROR, upper=0.3)  # more than this is no error of counting, but a misfit


def _around(name: str, typical: float, reach: float, sigma: float, description: str) -> Parameter:
    prior = Prior("lognormal", typical, sigma)
    return Parameter(name, typical, typical / reach, typical * reach, "fluorescence", description, "positive", prior)


def _width(name: str, typical: float, scales: Scales, description: str) -> Parameter:
    lowest = narrowest_width(scales)
    return Parameter(
        name, max(typical, lowest), lowest, 1.5, "", description, "positive", Prior("lognormal", typical, 0.6)
    )
