"""One well with its fitted generations, as a picture for the page."""

import base64

from matplotlib.figure import Figure

from fitting.report import count_plots, histogram_plots, kinetic_plots
from fitting.report.style import rendered, styled
from fitting.results.result import Result


def as_address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def well_picture(result: Result, name: str, is_large: bool) -> str:
    with styled():
        figure = Figure(figsize=(6.6, 2.9) if is_large else (3.3, 1.9))
        ax = figure.add_axes((0.1, 0.33, 0.88, 0.64) if is_large else (0.2, 0.23, 0.77, 0.73))
        if "peaks" in result.tables:
            histogram_plots.histogram(result, name, ax)
            if is_large:
                ax.set(xlabel="", xticks=[])
                histogram_plots.residuals(result, name, figure.add_axes((0.1, 0.15, 0.88, 0.15)))
        elif "fitted_counts" in result.tables:
            count_plots.by_generation(result.tables["fitted_counts"], count_plots.Panel("", [name]), "Cells", ax)
        else:
            kinetic_plots.generations_of(result, [name], ax)
        ax.set_title("")
        return as_address(rendered(figure, "svg"))
