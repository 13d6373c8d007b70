"""FlowKit's gates and transforms, on our reader's events.

FlowKit's own samples and workspaces are not used. They match files by an ID that often fits none, lose
samples of one name, compensate a gate that was drawn without, and fail whole over one unknown transform.
"""

import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_tree import Axis, Region

Transform = Callable[[Floats], Floats]


def flowkit() -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import flowkit
    except ImportError:
        raise InputError(
            'workspaces need FlowKit. Install the `flowjo` extra: pip install "dlsp-jax[flowjo]", or in a clone, '
            'pip install ".[flowjo]".'
        ) from None
    return flowkit


def as_function(transform: Any, span: float = 1.0) -> Transform:
    def apply(values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return transform.apply(np.array(values, np.float64).reshape(-1, 1))[:, 0] / span

    return apply


def untransformed(values: Floats) -> Floats:
    return values


def between(transform: Transform, lower: float | None, upper: float | None) -> Callable[[Floats], Mask]:
    """The lower limit belongs to the range and the upper does not, so that quadrants share no event."""

    def within(values: Floats) -> Mask:
        drawn = transform(values)
        inside = drawn >= (-np.inf if lower is None else lower)
        if upper is not None:
            inside &= drawn < upper
        return inside

    return within


def shape(kind: str, axes: Sequence[Axis], transforms: Sequence[Transform], *geometry: Any) -> Region:
    """A PolygonGate or an EllipsoidGate, whose geometry is in the transformed coordinates."""
    names = [str(place) for place in range(len(axes))]
    gate = getattr(flowkit().gates, kind)("gate", list(map(flowkit().Dimension, names)), *geometry)

    def contains(columns: Sequence[Floats]) -> Mask:
        drawn = pd.DataFrame({name: transform(column) for name, transform, column in zip(names, transforms, columns)})
        is_finite = np.isfinite(drawn.to_numpy()).all(axis=1)
        return np.asarray(gate.apply(drawn.where(np.isfinite(drawn), 0.0)), bool) & is_finite

    return Region(tuple(axes), contains)


def unmixing_of(events: Events, dyes: Sequence[str], detectors: Sequence[str], spectra: Floats) -> Floats:
    """Over all channels, for a matrix with a row for each dye. More detectors than dyes are solved by least squares."""
    if np.shape(spectra) != (len(dyes), len(detectors)) or np.linalg.matrix_rank(spectra) < len(dyes):
        raise InputError(f"{events.source}: the workspace's compensation matrix is singular or incomplete.")
    dye_channels = list(map(events.find, dyes))
    unmixing = np.eye(len(events.channels))
    unmixing[:, dye_channels] = 0
    unmixing[np.ix_(list(map(events.find, detectors)), dye_channels)] = np.linalg.pinv(spectra)
    return unmixing
