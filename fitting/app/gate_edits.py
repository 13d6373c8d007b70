"""Changing the model file's gates from one well's plot: for all wells, for its donor, or for it alone."""

from fitting.app.gate_shapes import rescaled
from fitting.app.project import Project
from fitting.app.well_events import WellEvents
from fitting.events.gates import Gate, Moved
from fitting.files.sample_sheet import locate


def seconds_in(gate: Gate, well: WellEvents) -> list[float]:
    """What turns the gate's limits on each channel into a plot's units. A plot's time is always in seconds."""
    if well.options.is_in_seconds(gate.name):
        return [1.0] * len(gate.names)
    events = well.events
    return [events.channels[events.find(name)].seconds or 1.0 for name in gate.names]


def put_gate(project: Project, well: WellEvents, index: int | None, drawn: Gate) -> None:
    """Adds it, or takes the place of the gate at `index`."""
    project.change(project.model_file, project.model.with_gate(index, _as_stored(drawn, well)))


def move_gate(project: Project, well: WellEvents, index: int, drawn: Gate, scope: str) -> None:
    """A gate that is this well's or its donor's own stays so, even if the `scope` is wider."""
    gate = project.data_options.gates[index]
    stored = _as_stored(drawn, well)
    moved = Moved(lower=stored.lower, upper=stored.upper, polygon=stored.polygon)
    earlier_moves = gate.moves_of(well.fields)
    if scope == "by_well" or "by_well" in earlier_moves:
        key = earlier_moves.get("by_well") or _well_key(project, well)
        gate = gate.changed(by_well=(gate.by_well or {}) | {key: moved})
    elif scope == "by_donor" or "by_donor" in earlier_moves:
        key = earlier_moves.get("by_donor") or well.fields["donor"]
        gate = gate.changed(by_donor=(gate.by_donor or {}) | {key: moved})
    else:
        gate = gate.changed(**dict(moved))
    project.change(project.model_file, project.model.with_gate(index, gate))


def take_back_move(project: Project, well: WellEvents, index: int) -> None:
    """Only the move that holds for this well: its own, or else its donor's."""
    gate = project.data_options.gates[index]
    moves = gate.moves_of(well.fields)
    if not moves:
        return
    scope, key = next(iter(moves.items()))
    rest = {whose: moved for whose, moved in getattr(gate, scope).items() if whose != key}
    project.change(project.model_file, project.model.with_gate(index, gate.changed(**{scope: rest or None})))


def _as_stored(drawn: Gate, well: WellEvents) -> Gate:
    return rescaled(drawn, [1 / factor for factor in seconds_in(drawn, well)])


def _well_key(project: Project, well: WellEvents) -> str:
    """The file, unless it holds other wells too. A well's name may change when a namesake is left out."""
    sheet = project.sheet
    files = [locate(project.folder, cells[sheet.file_column]) for cells in sheet.table.rows]
    return well.row.file if files.count(well.row.path) == 1 else well.fields["name"]
