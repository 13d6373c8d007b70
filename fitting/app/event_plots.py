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

_DOT = 2  # an event's width, in pixels
_DENSITY_BLUR = 2  # dots
_WHITE = 255
_BINS = 221  # of the histogram: two pixels each
_DRAWING_BLUR = 0.7  # bins; little, so that narrow peaks stay apart
_PEAK_BLUR = 1.5  # bins; more, so that noise makes no peak
_HEADROOM = 1.15  # the histogram's axis over its highest peak
_NEAR = 6  # bins between a click and its peak


def density_image(x: PlotAxis, y: PlotAxis, along: Floats, up: Floats) -> str:
    """A dot for each event, coloured by how many lie around it. Those off the scale pile up on the axes."""
    shape = (BOTTOM - TOP) // _DOT, (RIGHT - LEFT) // _DOT
    down = (1 - y.share(up)).clip(0, 1)
    across = x.share(along).clip(0, 1)
    counts, _, _ = np.histogram2d(down, across, bins=shape, range=[(0, 1), (0, 1)])
    density = np.sqrt(gaussian_filter(counts, sigma=_DENSITY_BLUR))
    dots = matplotlib.colormaps["viridis"](density / (density.max() or 1), bytes=True)[..., :3]
    dots[counts == 0] = _WHITE
    canvas = np.full((HEIGHT, WIDTH, 3), _WHITE, np.uint8)
    canvas[TOP:BOTTOM, LEFT:RIGHT] = dots.repeat(_DOT, axis=0).repeat(_DOT, axis=1)
    file = io.BytesIO()
    Image.fromarray(canvas).save(file, "png", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _smoothed(x: PlotAxis, values: Floats, blur: float) -> Floats:
    counts, _ = np.histogram(x.share(values).clip(0, 1), bins=_BINS, range=(0, 1))
    return gaussian_filter(counts.astype(float), sigma=blur)


def _centres() -> Floats:
    return LEFT + (np.arange(_BINS) + 0.5) * (RIGHT - LEFT) / _BINS


def histogram_drawing(x: PlotAxis, populations: Mapping[str | None, Floats], generation_0: float | None) -> str:
    curves = {name: _smoothed(x, values, _DRAWING_BLUR) for name, values in populations.items()}
    highest = max(1.0, *map(np.max, curves.values()))
    y = PlotAxis("Events", cofactor=0.0, ends=(0.0, _HEADROOM * highest)).upright()
    parts = [frame(x, y)]
    for index, (name, heights) in enumerate(curves.items()):
        parts.append(line(np.column_stack([_centres(), y.pixel(heights)]), "histogram", colour(index)))
        words = f"{name or 'Analysed'}: {len(populations[name]):,} events"
        parts.append(text(LEFT + 10, TOP + 20 + 18 * index, words, "start", colour(index)))
    if generation_0 is not None:
        at = x.pixel(generation_0)
        parts.append(line(np.array([[at, TOP], [at, BOTTOM]]), "marker"))
        parts.append(text(at - 6, TOP + 20, "generation 0", "end"))
    return "".join(parts)


def peak_near(x: PlotAxis, values: Floats, pixel: float) -> float:
    """The fluorescence at the top of the peak that was clicked, or at the click where there is none."""
    heights = _smoothed(x, values, _PEAK_BLUR)
    clicked = int(np.abs(_centres() - pixel).argmin())
    tops = np.flatnonzero((heights >= np.roll(heights, 1)) & (heights > np.roll(heights, -1)))
    near = tops[np.abs(tops - clicked) <= _NEAR]
    if len(near) == 0:
        return x.value(pixel)
    highest = near[heights[near].argmax()]
    return x.value(_centres()[highest])
