"""What the page asks of a step, and the controls that steps are built from."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from nicegui import ui
from nicegui.events import ValueChangeEventArguments

from fitting.app.project import Project

Do = Callable[[Callable[[], object]], None]  # runs what the user asked for, shows any refusal, and draws again


class Part:
    """A piece of the page. It builds its elements once, so that what is being typed stays."""

    def __init__(self, project: Project, do: Do) -> None:
        self.project, self.place, self.do = project, project.place, do

    def button(self, title: str, action: Callable[[], object], look: str = "outline") -> ui.button:
        return ui.button(title, on_click=lambda: self.do(action)).props(f"no-caps {look}")

    def choice(self, label: str, action: Callable[[Any], object]) -> "Choice":
        choice = Choice(label, lambda value: self.do(lambda: action(value)))
        if label == self.place.control:
            choice.element.classes("pointed")
        return choice

    def go_to(self, step: str) -> None:
        self.place.step = step
        self.place.control = None


class Step(Part):
    """All that one tab shows."""

    def draw(self) -> None:
        """Brings the elements up to date."""
        raise NotImplementedError

    def tick(self) -> None:
        """Called a few times a second."""

    def cancel(self) -> None:
        """Called when Esc is pressed."""

    def paste(self, pasted: dict[str, Any]) -> None:
        """Called when text is pasted onto a table's cell."""

    def click_row(self, row: int, extends: bool, adds: bool) -> None:
        """Called when a table's row is clicked: with Shift, which extends a selection, or with Ctrl, which adds."""


class Choice:
    """A drop-down list that reports only what the user chose, not what `show` set."""

    def __init__(self, label: str, on_choice: Callable[[Any], object]) -> None:
        self._on_choice = on_choice
        self._shown: Any = None
        self.element = ui.select([], label=label, on_change=self._changed)
        self.element.props("dense outlined options-dense").classes("w-44")

    def _changed(self, event: ValueChangeEventArguments) -> None:
        if event.value != self._shown:
            self._on_choice(event.value)

    def show(self, options: dict[Any, str], value: Any) -> None:
        self._shown = value if value in options else None
        if (options, self._shown) != (self.element.options, self.element.value):
            self.element.set_options(options, value=self._shown)


def toggled(options: Iterable[str], ticked: Collection[str | None], clicked: str) -> list[str]:
    """The options that are ticked after a click on one of them, in their order."""
    return [option for option in options if (option in ticked) != (option == clicked)]


def picture(address: str, description: str) -> ui.element:
    image = ui.element("img")
    image.props.update(src=address, alt=description)
    return image
