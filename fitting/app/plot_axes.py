"""The axes of the app's plots: linear for scatter, and for fluorescence linear around zero and logarithmic beyond."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from fitting.base.arrays import Floats
from fitting.events.channels import Channel
from fitting.events.gate_pictures import usual_cofactor
from fitting.events.gates import from_display, on_display
from fitting.report.style import INK, SUPERSCRIPTS

WIDTH, HEIGHT = 520, 440  # of a plot, in pixels
LEFT, RIGHT, TOP, BOTTOM = 66, 508, 10, 392  # of the area within its axes

_HELD_QUANTILES = [0.001, 0.999]  # so that a few stray events do not stretch an axis
_MARGIN = 0.06  # beyond those, as a share of the axis
_FIRST_POWER = 1.5  # cofactors; a power of ten nearer to 0 would run into its label
_HIGHEST_POWER = 9  # beyond any cytometer's range
_IN_THOUSANDS_FROM = 5000  # a linear axis that reaches further is labelled 50K, 100K
_ROUNDING = 1e-9  # by which a tick at the axis's start may fall short of it


class PlotAxis(NamedTuple):
    title: str
    cofactor: float
    ends: tuple[float, float]  # in arcsinh(value / cofactor)
    pixels: tuple[int, int] = (LEFT, RIGHT)

    def upright(self) -> "PlotAxis":
        return self._replace(pixels=(BOTTOM, TOP))

    def share(self, values: Any) -> Any:
        """How far along the axis, from 0 to 1."""
        return (on_display(np.asarray(values, float), self.cofactor) - self.ends[0]) / (self.ends[1] - self.ends[0])

    def pixel(self, values: Any) -> Any:
        return self.pixels[0] + self.share(values) * (self.pixels[1] - self.pixels[0])

    def value(self, pixel: float) -> float:
        """Rounded, for a model file that people can read."""
        share = (pixel - self.pixels[0]) / (self.pixels[1] - self.pixels[0])
        position = np.array(self.ends[0] + share * (self.ends[1] - self.ends[0]))
        return float(f"{from_display(position, self.cofactor):.4g}")

    def ticks(self) -> dict[float, str]:
        labels = self._logarithmic_ticks() if self.cofactor else self._linear_ticks()
        return {value: label for value, label in labels.items() if -_ROUNDING <= self.share(value) <= 1}

    def _logarithmic_ticks(self) -> dict[float, str]:
        powers = range(int(np.ceil(np.log10(_FIRST_POWER * self.cofactor))), _HIGHEST_POWER + 1)
        decades = {10.0**power: "10" + str(power).translate(SUPERSCRIPTS) for power in powers}
        labels = dict(decades)
        if sum(0 <= self.share(value) <= 1 for value in decades) < 2:
            for value, label in decades.items():
                labels |= {2 * value: f"2·{label}", 5 * value: f"5·{label}"}
        negative = {-value: f"−{label}" for value, label in labels.items()}
        return labels | negative | {0.0: "0"}

    def _linear_ticks(self) -> dict[float, str]:
        is_in_thousands = self.ends[1] > _IN_THOUSANDS_FROM
        labels = {}
        for value in MaxNLocator(nbins=6).tick_values(*self.ends):
            labels[float(value)] = f"{value / 1000:g}K" if is_in_thousands and value else f"{value:g}"
        return labels


def axis_for(channel: Channel, wells: Sequence[Floats]) -> PlotAxis:
    """It holds nearly all events of each well."""
    finite = [values[np.isfinite(values)] for values in wells]
    wells = [values for values in finite if len(values)] or [np.array([0.0, 1.0])]
    cofactor = usual_cofactor(channel, np.concatenate(wells))
    ends = np.array([np.quantile(on_display(values, cofactor), _HELD_QUANTILES) for values in wells])
    low, high = ends.min(), ends.max()
    margin = _MARGIN * (high - low) or 1.0
    start = 0.0 if low >= 0 else float(low - margin)
    return PlotAxis(channel.title, cofactor, (start, float(high + margin)))


def frame(x: PlotAxis, y: PlotAxis) -> str:
    """As SVG."""
    parts = [f'<rect class="frame" x="{LEFT}" y="{TOP}" width="{RIGHT - LEFT}" height="{BOTTOM - TOP}"/>']
    for value, label in x.ticks().items():
        parts.append(f'<path class="frame" d="M{x.pixel(value):.1f} {BOTTOM}v5"/>')
        parts.append(text(x.pixel(value), BOTTOM + 20, label))
    for value, label in y.ticks().items():
        parts.append(f'<path class="frame" d="M{LEFT} {y.pixel(value):.1f}h-5"/>')
        parts.append(text(LEFT - 8, y.pixel(value) + 4, label, "end"))
    parts.append(text((LEFT + RIGHT) / 2, HEIGHT - 8, x.title))
    parts.append(f'<g transform="rotate(-90)">{text(-(TOP + BOTTOM) / 2, 14, y.title)}</g>')
    return "".join(parts)


def text(x: float, y: float, words: str, anchor: str = "middle", colour: str = INK) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{escape(words)}</text>'


def line(points: Floats, kind: str, colour: str = INK) -> str:
    """Through pixels (point, 2), kept within the axes. A NaN breaks the line."""
    commands = []
    pen = "M"  # SVG's "move to"; "L" is "line to"
    for x, y in np.clip(points, [LEFT, TOP], [RIGHT, BOTTOM]):
        if np.isnan(x + y):
            pen = "M"
        else:
            commands.append(f"{pen}{x:.1f} {y:.1f}")
            pen = "L"
    return f'<path class="{kind}" stroke="{colour}" d="{"".join(commands)}"/>'
