"""The parameters of everything but the population: label, background, cell counts and scatter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fitting.models.parameter import KeptInside, Parameter
from fitting.models.priors import Prior

USUAL_LOSS_RATE = 0.003  # per hour
MOST_UNEVEN = 0.03  # a partition of 41 to 59; with free shares, wider peaks would stand in for generations
_WIDE_SPACING = 2.02  # no division dilutes by more than 2, but a detector that is not linear makes it seem so
_WIDTH_FLOOR = (0.02, 0.1)  # the range of the least log-width that a fit may reach; the grid's size follows from it
_WIDEST_START = 1.0  # of a label component's log-width
_BACKGROUND_WIDTH = 0.35  # the typical SD of the log fluorescence of cells without label
_OFFSET_REACH = 10  # how far the offset may move, in widths of the background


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
    """The lower bound of every log-width: half of what the peaks show, within limits."""
    least, most = _WIDTH_FLOOR
    return min(max(scales.width / 2, least), most)


def label_parameters(
    scales: Scales, components: int, loss: str, uneven_partition: bool, shoulder: bool, kinetic: bool
) -> list[Parameter]:
    """`kinetic` is false for a model of free shares."""
    declared = []
    for number in range(1, components + 1):
        declared += _component_parameters(scales, number)
    declared += _loss_parameters(loss)
    declared.append(_dilution_parameter(scales, kinetic))
    if uneven_partition:
        declared.append(_PARTITION_VARIANCE if kinetic else replace(_PARTITION_VARIANCE, upper=MOST_UNEVEN))
    if shoulder:
        declared += SHOULDER
    return declared


def _component_parameters(scales: Scales, number: int) -> list[Parameter]:
    """Each component weighs at most as much as the one before, which gives the mixture one order."""
    is_main = number == 1
    width = min(scales.width if is_main else 2 * scales.width, _WIDEST_START)
    which = "" if is_main else f", component {number}"
    declared = [
        _around(
            f"label_median_{number}",
            scales.label,
            reach=100,
            sigma=1.0,
            description=f"Median label of undivided cells in the first sample{which}",
        ),
        _width(f"label_width_{number}", width, scales, f"SD of the log label{which}"),
    ]
    if not is_main:
        description = f"Weight of label component {number} over that of component {number - 1}"
        declared.append(
            Parameter(
                f"label_weight_{number}", typical=0.15, lower=0.0, upper=1.0, description=description, support="share"
            )
        )
    return declared


def _loss_parameters(loss: str) -> list[Parameter]:
    if loss == "none":
        return []
    if loss == "gompertz":
        return [replace(_LOSS_RATE, description=f"{_LOSS_RATE.description}, at the first sample"), _LOSS_DECAY]
    return [_LOSS_RATE]


def _dilution_parameter(scales: Scales, kinetic: bool) -> Parameter:
    # Without separate peaks nothing measures the dilution, and it would only trade off against division.
    dilution = replace(_DILUTION, fixed=not scales.resolved)
    if kinetic and scales.spacing < _WIDE_SPACING:
        return dilution
    return replace(dilution, typical=scales.spacing, upper=2.6, support="positive", description="Spacing of the peaks")


def background_parameters(scales: Scales, noise: bool, signed: bool, heavy_tails: bool) -> list[Parameter]:
    declared = [
        _around(
            "autofluorescence_median", scales.background, reach=100, sigma=1.0, description="Median autofluorescence"
        ),
        _width("autofluorescence_width", _BACKGROUND_WIDTH, scales, "SD of the log autofluorescence"),
    ]
    if noise:
        declared.append(
            _around("instrument_noise", scales.noise, reach=10, sigma=0.7, description="SD of the instrument's noise")
        )
    if not signed:
        return declared
    # The offset and the autofluorescence can trade places, so neither is left to drift to a bound.
    declared = [KeptInside(**vars(parameter)) for parameter in (*declared, _offset_parameter(scales))]
    if heavy_tails:
        declared += TAIL
    return declared


def _offset_parameter(scales: Scales) -> Parameter:
    centre, spread = scales.read.get("background_offset", 0.0), scales.noise + scales.background
    return Parameter(
        "background_offset",
        typical=centre,
        lower=centre - _OFFSET_REACH * spread,
        upper=centre + _OFFSET_REACH * spread,
        unit="fluorescence",
        description="What compensation and the baseline add to every event",
        support="real",
        prior=Prior("normal", centre, spread),
    )


def unlabelled_parameters(scales: Scales, median: float) -> list[Parameter]:
    """Each well has its own value of the share."""
    return [
        _around(
            "unlabelled_median", median, reach=10, sigma=0.7, description="Median fluorescence of the unlabelled cells"
        ),
        _width("unlabelled_width", _BACKGROUND_WIDTH, scales, "SD of the log fluorescence of the unlabelled cells"),
        Parameter(
            "unlabelled_share",
            typical=0.1,
            lower=0.0,
            upper=0.999,
            description="Share of the well's events that are unlabelled cells",
            support="share",
        ),
    ]


def founders_parameter(scales: Scales, counted: bool) -> Parameter:
    founders = _around("founders", scales.founders, reach=1e4, sigma=1.5, description="Cells at the origin")
    return replace(founders, unit="cells", fixed=not counted)


_LOSS_RATE = Parameter(
    "label_loss_rate",
    typical=USUAL_LOSS_RATE,
    lower=0.0,
    upper=0.3,
    unit="1/hour",
    description="Rate of label loss between divisions",
    prior=Prior("normal", 0, 0.02),
)
_LOSS_DECAY = Parameter(
    "label_loss_decay",
    typical=0.003,
    lower=0.0,
    upper=0.2,
    unit="1/hour",
    description="Rate at which the label loss slows",
    prior=Prior("normal", 0, 0.02),
)
_DILUTION = Parameter(
    "dilution",
    typical=2.0,
    lower=1.6,
    upper=2.0,
    description="Factor by which a division dilutes the label",
    support="dilution",
    prior=Prior("normal", 2, 0.15),
)
_PARTITION_VARIANCE = Parameter(
    "partition_variance",
    typical=0.002,
    lower=0.0,
    upper=0.2,
    description="Variance, over the squared mean, of a daughter's part of the label",
    prior=Prior("normal", 0, 0.02),
)

# A shoulder stays narrow, and within half the way to the next peak, so that it cannot stand in for a generation.
SHOULDER = (
    KeptInside(
        "shoulder_share",
        typical=0.15,
        lower=0.0,
        upper=0.5,
        description="Share of each peak's cells in its shoulder",
        support="share",
    ),
    KeptInside(
        "shoulder_shift",
        typical=0.0,
        lower=-0.3,
        upper=0.3,
        description="Log label of the shoulder, less that of its peak",
        support="real",
    ),
    KeptInside(
        "shoulder_widening",
        typical=1.5,
        lower=0.8,
        upper=2.5,
        description="Width of the shoulder over that of its peak",
        support="positive",
    ),
    KeptInside(
        "doublet_share",
        typical=0.01,
        lower=0.0,
        upper=0.08,
        description="Share of generation 0's events that are two cells",
        support="share",
    ),
)
TAIL = (
    KeptInside(
        "noise_tail_share",
        typical=0.05,
        lower=0.0,
        upper=0.3,
        description="Share of the events with wider noise",
        support="share",
    ),
    KeptInside(
        "noise_tail_widening",
        typical=3.0,
        lower=1.5,
        upper=10.0,
        description="That noise over the usual one",
        support="positive",
    ),
)

OUTLIER_SHARE = Parameter(
    "outlier_share",
    typical=0.002,
    lower=1e-6,
    upper=0.3,
    description="Share of events spread evenly over the bins",
    support="share",
    prior=Prior("lognormal", 0.002, 2.0),
)

NEGATIVE_SHARE = replace(OUTLIER_SHARE, name="negative_share", description="Share of events strewn below zero")

OVERDISPERSION = Parameter(
    "overdispersion",
    typical=1e-4,
    lower=1e-9,
    upper=0.3,
    description="Correlation between a sample's events",
    support="share",
    prior=Prior("lognormal", 2e-5, 2.5),
)
COUNT_ERROR = Parameter(
    "count_error",
    typical=0.12,
    lower=0.005,
    upper=2.0,
    description="SD of the log cell count",
    support="positive",
    prior=Prior("lognormal", 0.12, 0.7),
)
TYPE_ERROR = replace(
    COUNT_ERROR,
    typical=0.05,
    description="SD of the log size of a type, within its well",
    prior=Prior("lognormal", 0.05, 1.0),
)
BEAD_ERROR = replace(COUNT_ERROR, upper=0.3)  # more than this is no error of counting, but a misfit


def _around(name: str, typical: float, reach: float, sigma: float, description: str) -> Parameter:
    """A fluorescence within a factor of `reach` of the typical one, with a log-normal prior of this `sigma`."""
    prior = Prior("lognormal", typical, sigma)
    return Parameter(
        name,
        typical=typical,
        lower=typical / reach,
        upper=typical * reach,
        unit="fluorescence",
        description=description,
        support="positive",
        prior=prior,
    )


def _width(name: str, typical: float, scales: Scales, description: str) -> Parameter:
    lowest = narrowest_width(scales)
    return Parameter(
        name,
        typical=max(typical, lowest),
        lower=lowest,
        upper=1.5,
        description=description,
        support="positive",
        prior=Prior("lognormal", typical, 0.6),
    )
