"""Checking a run's wells before believing its answer, and mending what they show."""

from functools import partial

import numpy as np
from nicegui import ui

from fitting.app.advice import Cure, cures_of, in_the_pages_words
from fitting.app.generation_zero import state_generation_0, stated_generation_0
from fitting.app.project import Project
from fitting.app.proposal import supported_analyses
from fitting.app.review import Review, ReviewedWell
from fitting.app.review_plots import well_picture
from fitting.app.steps.exclusion import Exclusion
from fitting.app.steps.run_bar import RunBar
from fitting.app.steps.step import Do, Step, picture
from fitting.app.steps.tiles import Tiles
from fitting.results.notes import verdict, warnings_and_notes

_NOTICEABLE_MISFIT = 5.0  # percent; the colours reach this far at least, so that a good plate stays pale


class ReviewStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._bar = RunBar(project, do)
        with self._bar.row:
            self._statistics = self.choice("Colour by", lambda name: setattr(self.place, "statistic", name))
            self._statistics.element.classes(replace="w-52")
            self._populations = self.choice("Population", lambda name: setattr(self.place, "population", name))
            self.button("Next most doubtful well", self._next_well)
            ui.space()
            self._kinetics = self.button("Go on to the kinetics", lambda: self._bar.run_again("fit"), "unelevated")
            self.button("See the results", lambda: self.go_to("Results"))
        with ui.row().classes("w-full no-wrap gap-6"):
            with ui.column().classes("flex-1 min-w-0 gap-2"):
                self._verdict = ui.column()
                self._tiles = Tiles(self._choose_well)
            with ui.column().classes("flex-1 min-w-0 gap-1"):
                self._title = ui.label().classes("heading well-title")
                self._state = ui.label().classes("note")
                self._picture = ui.column().classes("w-full")
                with ui.row().classes("items-center gap-x-4 gap-y-1"):
                    self._exclusion = Exclusion(project, do, "this well")
                    self._gates = self.button("Its gates", self._see_gates, "flat dense")
                self._numbering = ui.row().classes("items-center gap-2")
                self._fellows = ui.element().classes("fellows")

    def draw(self) -> None:
        project, place = self.project, self.place
        review = Review(project, self._bar.show())
        self._review = review
        statistic = place.statistic if place.statistic in review.statistics else next(iter(review.statistics))
        self._statistics.show(review.statistics, statistic)
        self._populations.show({name: name for name in review.populations}, review.population)
        self._populations.element.visible = len(review.populations) > 1
        is_course = supported_analyses(project.wells)[0].command == "fit"
        self._kinetics.visible = is_course and review.result.record["method"] == "generations"
        self._well = next((well for well in review.wells if well.key == place.well), review.most_doubtful_first[0])

        values = {well: review.value(well, statistic) for well in review.wells}
        finite = [value for value in values.values() if np.isfinite(value)] or [0.0]
        ends = (0.0, max(_NOTICEABLE_MISFIT, *finite)) if statistic == "misfit" else (min(finite), max(finite))
        self._tiles.draw(values, ends, None if project.table else project.sheet, self._well)
        self._draw_verdict()
        self._draw_well(self._well)

    def _draw_verdict(self) -> None:
        result = self._review.result
        self._verdict.clear()
        with self._verdict.classes(replace=f"nicegui-column verdict {verdict(result).level}"):
            ui.label(verdict(result).text).classes("font-bold")
            warnings, minor_notes = warnings_and_notes(result)
            for warning in (*warnings, *minor_notes):
                with ui.element():
                    ui.label(in_the_pages_words(warning["message"])).classes("inline")
                    for cure in cures_of(warning["code"], self.project):
                        self.button(cure.title, partial(self._apply, cure), "flat dense padding='0 6px'")

    def _draw_well(self, well: ReviewedWell) -> None:
        review = self._review
        self._title.text = review.described(well)
        self._state.text = _state_of(well)
        self._exclusion.show([] if well.row is None else [well.row])
        self._gates.visible = well.row is not None and not well.reason
        for part in (self._picture, self._numbering, self._fellows):
            part.clear()
        if not well.sample:
            return
        with self._picture:
            address = well_picture(review.result, well.sample["name"], is_large=True)
            picture(address, well.title).classes("w-full max-h-[36vh]")
        if "peaks" in review.result.tables:
            with self._numbering:
                self._draw_numbering(well.sample.get("donor"))
        with self._fellows:
            for kind, fellow in review.fellows(well):
                self._draw_fellow(kind, fellow)

    def _draw_fellow(self, kind: str, fellow: ReviewedWell) -> None:
        with ui.column().on("click", partial(self._choose_well, fellow.key)):
            ui.label(f"{kind}: {fellow.title}").classes("w-full ellipsis")
            address = well_picture(self._review.result, fellow.sample["name"], is_large=False)
            picture(address, fellow.title).classes("w-full")

    def _draw_numbering(self, donor: str | None) -> None:
        if self.place.control == "Generation 0":
            self._numbering.classes(add="pointed")
        else:
            self._numbering.classes(remove="pointed")
        ui.label(f"Generation 0 of {donor or 'all wells'} is").classes("note")
        self.button("one peak dimmer", partial(self._renumber, donor, factor=0.5), "flat dense")
        self.button("one peak brighter", partial(self._renumber, donor, factor=2.0), "flat dense")
        if stated := stated_generation_0(self.project, donor):
            ui.label(f"Now stated at {stated:,.0f}.").classes("note")
            self.button(
                "Find it automatically", partial(state_generation_0, self.project, donor, peak=None), "flat dense"
            )

    def _renumber(self, donor: str | None, factor: float) -> None:
        """From the run that is shown, so that the picture and the button agree."""
        state_generation_0(self.project, donor, factor * self._review.generation_0(donor))

    def _choose_well(self, key: str) -> None:
        self.do(lambda: setattr(self.place, "well", key))

    def _next_well(self) -> None:
        order = self._review.most_doubtful_first
        following = order.index(self._well) + 1 if self._well in order else 0
        self.place.well = order[following % len(order)].key

    def _see_gates(self) -> None:
        self.place.row = self._well.row
        self.place.shows_all_wells = False
        self.go_to("Gates")

    def _apply(self, cure: Cure) -> None:
        cure.act(self.project)
        if cure.runs_again:
            self._bar.run_again()


def _state_of(well: ReviewedWell) -> str:
    facts = [f"{well.sample['events']:,} events" if well.sample else "Not analysed in this run"]
    if well.flags:
        facts.append(well.flags)
    if well.reason:
        facts.append(f"left out: {well.reason}")
    return "; ".join(facts) + "."
