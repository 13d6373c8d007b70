"""The list of gates and populations beside the plots."""

import contextlib
import functools
from collections.abc import Sequence

from nicegui import ui

from fitting.app.gate_edits import take_back_move
from fitting.app.model_text import ModelText
from fitting.app.project import Project
from fitting.app.steps.step import Do, Step
from fitting.app.well_events import WellEvents
from fitting.base.errors import InputError, listing
from fitting.events.gating import distinct_ends
from fitting.events.wells import count_of


class Populations(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._list = ui.column().classes("gap-0 tree")

    def show(self, well: WellEvents | None) -> None:
        """Without a well, as when a gate names a missing channel, gates can still be deleted."""
        self._list.clear()
        with self._list:
            if well and well.gating.named.nodes:
                self._show_populations(well)
            gates = self.project.data_options.gates
            ui.label("Gates" if gates else "No gate is drawn yet.").classes("heading" if gates else "note")
            if sum(gate.name is None for gate in gates) > 1:
                ui.label("A cell has to pass every gate for all cells.").classes("note")
            for index, gate in enumerate(gates):
                with ui.row().classes("items-center gap-1 no-wrap"):
                    title = f"{gate.name or 'All cells'}: {' × '.join(gate.names)}"
                    self.button(title, functools.partial(self._look_at, gate.names, gate.parent), "flat dense")
                    delete = self.button("", functools.partial(self._delete, index), "flat dense icon=delete")
                    delete.props["aria-label"] = f"Delete {title}"
                if moves := [*(gate.by_donor or ()), *(gate.by_well or ())]:
                    ui.label(f"Moved for {listing(moves, 3)}").classes("note break-all")
                if well and gate.moves_of(well.fields):
                    take_back = functools.partial(take_back_move, self.project, well, index)
                    self.button("Use the common gate here", take_back, "flat dense")

    def _show_populations(self, well: WellEvents) -> None:
        tree, chosen = well.gating.named, list[str | None]()
        with contextlib.suppress(InputError):
            chosen = list(well.gating.chosen().values())
        titles = dict(zip(tree.nodes, distinct_ends([well.gating.names(path) for path in tree.nodes])))
        ui.label("Tick the populations to analyse").classes("heading")
        for path in sorted(tree.nodes, key=lambda path: [list(tree.nodes).index(own) for own in tree.lineage(path)]):
            toggled = [titles[own] for own in titles if (own in chosen) != (own == path)]
            count = count_of(tree, path, "").events
            with ui.row().classes("items-center gap-1 no-wrap").style(f"margin-left: {len(tree.lineage(path)) - 1}em"):
                box = ui.checkbox(value=path in chosen).props("dense")
                box.props["aria-label"] = titles[path]
                box.on_value_change(functools.partial(self._choose, toggled))
                self.button(
                    tree.nodes[path].name, functools.partial(self._look_at_population, well, path), "flat dense"
                )
                ui.label("cannot be applied" if count is None else f"{count:,}").classes("note")

    def _choose(self, titles: list[str]) -> None:
        self.do(lambda: self.project.set("data", "populations", titles or None))

    def _look_at_population(self, well: WellEvents, path: str) -> None:
        tree = well.gating.named
        axes = [axis for region in tree.regions(path)[:1] for axis in region.axes]
        self._look_at([well.events.channels[axis.channels[0]].name for axis in axes], tree.nodes[path].parent)

    def _look_at(self, channels: Sequence[str], parent: str | None) -> None:
        first, second, *_ = *channels, *(name for name in self.place.axes or () if name not in channels)
        self.place.axes, self.place.parent = (first, second), parent

    def _delete(self, index: int) -> None:
        project, options = self.project, self.project.data_options
        name = options.gates[index].name
        is_last = name and sum(gate.name == name for gate in options.gates) == 1

        def is_it(reference: str | None) -> bool:
            return bool(is_last) and (reference or "").rpartition("/")[2] == name

        if children := [gate.name for gate in options.gates if is_it(gate.parent)]:
            raise InputError(f"'{children[0]}' lies within '{name}'. Delete it first.")
        text = project.model.with_gate(index, None)
        if any(map(is_it, options.populations)):
            rest = [own for own in options.populations if not is_it(own)]
            text = ModelText(text, project.model_file.path).with_key("data", "populations", rest or None)
        project.change(project.model_file, text)
