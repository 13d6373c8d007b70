"""Where the user is on the page, and what is chosen there that changes no file."""

from dataclasses import dataclass, field

from fitting.app.channel_axes import ChannelAxes
from fitting.base.limits import DEFAULT_STARTS


@dataclass
class FigureChoice:
    panels: list[str] | None = None
    columns: int = 2
    width: float = 180.0  # mm
    height: float | None = None
    file_format: str = "pdf"


@dataclass
class Place:
    step: str = "Wells"
    control: str | None = None  # the label of the control that a warning's cure points to

    # Under Wells
    selected: set[int] = field(default_factory=set)  # rows of the sheet
    plate: int = 0
    shown_column: int | None = None

    # Under Gates
    row: int | None = None  # whose events are drawn
    axes: tuple[str, str] | None = None
    parent: str | None = None  # the population that is drawn
    channel_axes: ChannelAxes = field(default_factory=ChannelAxes)
    scope: str = "all"  # for which wells a gate is moved
    shows_all_wells: bool = False

    # Under Run
    analysis: str | None = None
    starts: int = DEFAULT_STARTS
    draws: int | None = None
    wants_a_run: bool = False

    # Under the steps that show a run
    run: str | None = None  # by default the latest
    statistic: str = "misfit"
    population: str | None = None
    well: str | None = None  # that is reviewed
    compared: list[str] | None = None
    figure: FigureChoice = field(default_factory=FigureChoice)
