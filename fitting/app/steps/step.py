"""What the page asks of a step."""

from collections.abc import Callable
from typing import Any

from nicegui import ui

from fitting.app.project import Project

Do = Callable[[Callable[[], object]], None]  # runs what the user asked for, shows any refusal, and draws again


class Step:
    """It builds its elements once, so that what is being typed stays, and `draw` brings them up to date."""

    def __init__(self, project: Project, do: Do) -> None:
        self.project, self.place, self.do = project, project.place, do

    def draw(self) -> None:
        raise NotImplementedError

    def tick(self) -> None:
        """Called a few times a second."""

    def cancel(self) -> None:
        """Called when Esc is pressed."""

    def paste(self, pasted: dict[str, Any]) -> None:
        """Called when text is pasted onto a table's cell."""

    def click_row(self, row: int, extends: bool, adds: bool) -> None:
        """Called when a table's row is clicked: with Shift, which extends a selection, or with Ctrl, which adds."""

    def button(self, title: str, action: Callable[[], object], look: str = "outline") -> ui.button:
        return ui.button(title, on_click=lambda: self.do(action)).props(f"no-caps {look}")

    def choice(self, label: str, action: Callable[[Any], object]) -> "Choice":
        choice = Choice(label, lambda value: self.do(lambda: action(value)))
        if label == self.place.control:
            choice.element.classes("pointed")
        return choice

    def go_to(self, step: str) -> None:
        self.place.step, self.place.control = step, None


class Choice:
    """A drop-down list that reports only what the user chose, not what `show` set."""

    def __init__(self, label: str, chosen: Callable[[Any], object]) -> None:
        self._shown: Any = None
        self.element = ui.select([], label=label, on_change=lambda e: e.value == self._shown or chosen(e.value))
        self.element.props("dense outlined options-dense").classes("w-44")

    def show(self, options: dict[Any, str], value: Any) -> None:
        self._shown = value if value in options else None
        if (options, self._shown) != (self.element.options, self.element.value):
            self.element.set_options(options, value=self._shown)


def picture(address: str, description: str) -> ui.element:
    image = ui.element("img")
    image.props.update(src=address, alt=description)
    return image
