"""The density plot of two channels, and the dye's histogram."""

import base64
import io
from collections.abc import Mapping

import matplotlib
import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from fitting.app.plot_axes import BOTTOM, HEIGHT, LEFT, RIGHT, TOP, WIDTH, PlotAxis, frame, line, text
from fitting.base.arrays import Floats
from fitting.report.style import colour

_DOT = 2  # pixels
_BINS = 221
_NEAR = 6  # bins between a click and its peak


def density_image(x: PlotAxis, y: PlotAxis, along: Floats, up: Floats) -> str:
    """A dot for each event, coloured by how many lie around it. Those off the scale pile up on the axes."""
    shape = (BOTTOM - TOP) // _DOT, (RIGHT - LEFT) // _DOT
    counts = np.histogram2d((1 - y.share(up)).clip(0, 1), x.share(along).clip(0, 1), shape, [(0, 1), (0, 1)])[0]
    density = np.sqrt(gaussian_filter(counts, 2))
    dots = matplotlib.colormaps["viridis"](density / (density.max() or 1), bytes=True)[..., :3]
    dots[counts == 0] = 255
    canvas = np.full((HEIGHT, WIDTH, 3), 255, np.uint8)
    canvas[TOP:BOTTOM, LEFT:RIGHT] = dots.repeat(_DOT, 0).repeat(_DOT, 1)
    file = io.BytesIO()
    Image.fromarray(canvas).save(file, "png", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _smoothed(x: PlotAxis, values: Floats, width: float) -> Floats:
    return gaussian_filter(np.histogram(x.share(values).clip(0, 1), _BINS, (0, 1))[0].astype(float), width)


def _centres() -> Floats:
    return LEFT + (np.arange(_BINS) + 0.5) * (RIGHT - LEFT) / _BINS


def histogram_drawing(x: PlotAxis, populations: Mapping[str | None, Floats], generation_0: float | None) -> str:
    heights = {name: _smoothed(x, values, 0.7) for name, values in populations.items()}
    y = PlotAxis("Events", 0.0, (0.0, 1.15 * max(1.0, *map(np.max, heights.values())))).upright()
    parts = [frame(x, y)]
    for index, (name, own) in enumerate(heights.items()):
        parts.append(line(np.column_stack([_centres(), y.pixel(own)]), "histogram", colour(index)))
        words = f"{name or 'Analysed'}: {len(populations[name]):,} events"
        parts.append(text(LEFT + 10, TOP + 20 + 18 * index, words, "start", colour(index)))
    if generation_0 is not None:
        at = x.pixel(generation_0)
        parts += [line(np.array([[at, TOP], [at, BOTTOM]]), "marker"), text(at - 6, TOP + 20, "generation 0", "end")]
    return "".join(parts)


def peak_near(x: PlotAxis, values: Floats, pixel: float) -> float:
    """The fluorescence at the top of the peak that was clicked, or at the click where there is none."""
    heights, clicked = _smoothed(x, values, 1.5), int(np.abs(_centres() - pixel).argmin())
    tops = np.flatnonzero((heights >= np.roll(heights, 1)) & (heights > np.roll(heights, -1)))
    near = tops[np.abs(tops - clicked) <= _NEAR]
    return x.value(_centres()[near[heights[near].argmax()]] if len(near) else pixel)
