"""The list of gates and populations beside the plots."""

import contextlib
from collections.abc import Sequence
from functools import partial

from nicegui import ui

from fitting.app.gate_edits import take_back_move
from fitting.app.model_text import ModelText
from fitting.app.project import Project
from fitting.app.steps.step import Do, Part, toggled
from fitting.app.well_events import WellEvents
from fitting.base.errors import InputError, listing
from fitting.events.gates import Gate
from fitting.events.gating import distinct_ends
from fitting.events.wells import count_of


class Populations(Part):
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
            if gates:
                ui.label("Gates").classes("heading")
            else:
                ui.label("No gate is drawn yet.").classes("note")
            if sum(gate.name is None for gate in gates) > 1:
                ui.label("A cell has to pass every gate for all cells.").classes("note")
            for index, gate in enumerate(gates):
                self._show_gate(index, gate, well)

    def _show_gate(self, index: int, gate: Gate, well: WellEvents | None) -> None:
        title = f"{gate.name or 'All cells'}: {' × '.join(gate.names)}"
        with ui.row().classes("items-center gap-1 no-wrap"):
            self.button(title, partial(self._look_at, gate.names, gate.parent), "flat dense")
            delete = self.button("", partial(self._delete, index), "flat dense icon=delete")
            delete.props["aria-label"] = f"Delete {title}"
        if moves := [*(gate.by_donor or ()), *(gate.by_well or ())]:
            ui.label(f"Moved for {listing(moves, most=3)}").classes("note break-all")
        if well and gate.moves_of(well.fields):
            self.button("Use the common gate here", partial(take_back_move, self.project, well, index), "flat dense")

    def _show_populations(self, well: WellEvents) -> None:
        tree = well.gating.named
        paths = list(tree.nodes)
        chosen: list[str | None] = []
        with contextlib.suppress(InputError):  # none is ticked until the choice is clear
            chosen = list(well.gating.chosen().values())
        titles = dict(zip(paths, distinct_ends([well.gating.names(path) for path in paths])))
        ui.label("Tick the populations to analyse").classes("heading")
        children_under_parents = sorted(paths, key=lambda path: [paths.index(step) for step in tree.lineage(path)])
        for path in children_under_parents:
            after_a_click = [titles[ticked] for ticked in toggled(paths, chosen, clicked=path)]
            count = count_of(tree, path, sample="").events
            depth = len(tree.lineage(path)) - 1
            with ui.row().classes("items-center gap-1 no-wrap").style(f"margin-left: {depth}em"):
                box = ui.checkbox(value=path in chosen).props("dense")
                box.props["aria-label"] = titles[path]
                box.on_value_change(partial(self._choose, after_a_click))
                self.button(tree.nodes[path].name, partial(self._look_at_population, well, path), "flat dense")
                ui.label("cannot be applied" if count is None else f"{count:,}").classes("note")

    def _choose(self, titles: list[str]) -> None:
        self.do(lambda: self.project.set("data", "populations", titles or None))

    def _look_at_population(self, well: WellEvents, path: str) -> None:
        tree = well.gating.named
        regions = tree.regions(path)
        axes = regions[0].axes if regions else ()
        self._look_at([well.events.channels[axis.channels[0]].name for axis in axes], tree.nodes[path].parent)

    def _look_at(self, channels: Sequence[str], parent: str | None) -> None:
        """A range has one channel. It is drawn against one of the present axes, or else against itself."""
        names = [*channels, *(name for name in self.place.axes or () if name not in channels)]
        if len(names) == 1:
            names.append(names[0])
        self.place.axes = names[0], names[1]
        self.place.parent = parent

    def _delete(self, index: int) -> None:
        project, options = self.project, self.project.data_options
        name = options.gates[index].name
        is_last_of_its_name = bool(name) and sum(gate.name == name for gate in options.gates) == 1

        def vanishes(population: str | None) -> bool:
            """By its name or its path."""
            return is_last_of_its_name and (population or "").rpartition("/")[2] == name

        if children := [gate.name for gate in options.gates if vanishes(gate.parent)]:
            raise InputError(f"'{children[0]}' lies within '{name}'. Delete it first.")
        text = project.model.with_gate(index, gate=None)
        if any(map(vanishes, options.populations)):
            rest = [population for population in options.populations if not vanishes(population)]
            text = ModelText(text, project.model_file.path).with_key("data", "populations", rest or None)
        project.change(project.model_file, text)
