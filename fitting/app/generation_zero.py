"""Stating where generation 0 lies. Donors are stained apart, so each has a peak of its own."""

from fitting.app.project import Project


def stated_generation_0(project: Project, donor: str | None) -> float | None:
    peak = project.model.harmless_part().label.generation_0_of(donor)
    return peak if isinstance(peak, float) else None


def state_generation_0(project: Project, donor: str | None, peak: float | None) -> None:
    """None leaves it to the analysis."""
    peak = peak and float(f"{peak:.4g}")
    if not donor:
        return project.set("label", "generation_0", peak)
    stated = project.model.harmless_part().label.generation_0
    donors = stated if isinstance(stated, dict) else sorted({well["donor"] for well in project.wells} - {None})
    peaks = {name: stated_generation_0(project, name) for name in donors if name.casefold() != donor.casefold()}
    peaks[donor] = peak
    project.set("label", "generation_0", {name: own for name, own in peaks.items() if own} or None)
