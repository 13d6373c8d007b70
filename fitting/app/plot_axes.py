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
        if self.cofactor:
            powers = range(int(np.ceil(np.log10(1.5 * self.cofactor))), 10)
            labels = {10.0**power: "10" + str(power).translate(SUPERSCRIPTS) for power in powers}
            if sum(0 <= self.share(value) <= 1 for value in labels) < 2:
                labels |= {factor * value: f"{factor}·{label}" for value, label in labels.items() for factor in (2, 5)}
            labels |= {-value: f"−{label}" for value, label in labels.items()} | {0.0: "0"}
        else:
            values = MaxNLocator(6).tick_values(*self.ends)
            labels = {float(v): f"{v / 1000:g}K" if self.ends[1] > 5000 and v else f"{v:g}" for v in values}
        return {value: label for value, label in labels.items() if -1e-9 <= self.share(value) <= 1}


def axis_for(channel: Channel, wells: Sequence[Floats]) -> PlotAxis:
    """It holds nearly all events of each well."""
    wells = [finite for values in wells if len(finite := values[np.isfinite(values)])] or [np.array([0.0, 1.0])]
    cofactor = usual_cofactor(channel, np.concatenate(wells))
    ends = np.array([np.quantile(on_display(values, cofactor), [0.001, 0.999]) for values in wells])
    low, high = ends.min(), ends.max()
    margin = 0.06 * (high - low) or 1.0
    return PlotAxis(channel.title, cofactor, (0.0 if low >= 0 else float(low - margin), float(high + margin)))


def frame(x: PlotAxis, y: PlotAxis) -> str:
    """As SVG."""
    parts = [f'<rect class="frame" x="{LEFT}" y="{TOP}" width="{RIGHT - LEFT}" height="{BOTTOM - TOP}"/>']
    for value, label in x.ticks().items():
        parts += [
            f'<path class="frame" d="M{x.pixel(value):.1f} {BOTTOM}v5"/>',
            text(x.pixel(value), BOTTOM + 20, label),
        ]
    for value, label in y.ticks().items():
        parts += [f'<path class="frame" d="M{LEFT} {y.pixel(value):.1f}h-5"/>']
        parts += [text(LEFT - 8, y.pixel(value) + 4, label, "end")]
    parts.append(text((LEFT + RIGHT) / 2, HEIGHT - 8, x.title))
    return "".join([*parts, f'<g transform="rotate(-90)">{text(-(TOP + BOTTOM) / 2, 14, y.title)}</g>'])


def text(x: float, y: float, words: str, anchor: str = "middle", colour: str = INK) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{escape(words)}</text>'


def line(points: Floats, kind: str, colour: str = INK) -> str:
    """Through pixels (point, 2), kept within the axes. NaN parts its stretches."""
    inside, commands, pen = np.clip(points, [LEFT, TOP], [RIGHT, BOTTOM]), [], "M"
    for x, y in inside:
        commands.append("" if np.isnan(x + y) else f"{pen}{x:.1f} {y:.1f}")
        pen = "M" if np.isnan(x + y) else "L"
    return f'<path class="{kind}" stroke="{colour}" d="{"".join(commands)}"/>'
