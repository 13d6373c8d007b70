"""One well with its fitted generations, as a picture for the page."""

import base64

from matplotlib.figure import Figure

from fitting.report import count_plots, histogram_plots, kinetic_plots
from fitting.report.style import rendered, styled
from fitting.results.result import Result

# Sizes are in inches, and axes are (left, bottom, width, height) as shares of their picture.
_LARGE_SIZE, _LARGE_AXES = (6.6, 2.9), (0.1, 0.33, 0.88, 0.64)
_RESIDUAL_AXES = (0.1, 0.15, 0.88, 0.15)  # below the large ones
_SMALL_SIZE, _SMALL_AXES = (3.3, 1.9), (0.2, 0.23, 0.77, 0.73)


def as_address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def well_picture(result: Result, name: str, is_large: bool) -> str:
    with styled():
        figure = Figure(figsize=_LARGE_SIZE if is_large else _SMALL_SIZE)
        ax = figure.add_axes(_LARGE_AXES if is_large else _SMALL_AXES)
        if "peaks" in result.tables:
            histogram_plots.histogram(result, name, ax)
            if is_large:
                ax.set(xlabel="", xticks=[])
                histogram_plots.residuals(result, name, figure.add_axes(_RESIDUAL_AXES))
        elif "fitted_counts" in result.tables:
            count_plots.by_generation(result.tables["fitted_counts"], count_plots.HarvestPanel("", [name]), "Cells", ax)
        else:
            kinetic_plots.generations_of(result, [name], ax)
        ax.set_title("")
        return as_address(rendered(figure, "svg"))
