"""Stating where generation 0 lies. Donors are stained apart, so each has a peak of its own."""

from fitting.app.project import Project


def stated_generation_0(project: Project, donor: str | None) -> float | None:
    peak = project.model.harmless_part().label.generation_0_of(donor)
    return peak if isinstance(peak, float) else None


def state_generation_0(project: Project, donor: str | None, peak: float | None) -> None:
    """None leaves it to the analysis."""
    if peak is not None:
        peak = float(f"{peak:.4g}")  # for a model file that people can read
    if not donor:
        project.set("label", "generation_0", peak)
        return
    stated = project.model.harmless_part().label.generation_0
    donors = stated if isinstance(stated, dict) else sorted({well["donor"] for well in project.wells} - {None})
    peaks = {name: stated_generation_0(project, name) for name in donors if name.casefold() != donor.casefold()}
    peaks[donor] = peak
    stated_peaks = {name: value for name, value in peaks.items() if value}
    project.set("label", "generation_0", stated_peaks or None)
