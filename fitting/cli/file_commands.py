"""The commands that look at files."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from fitting.base.errors import InputError
from fitting.base.shell import command_line
from fitting.cli import options as o
from fitting.cli.terminal import print_table, say
from fitting.results.atomic import staged


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An FCS file, an event table, or a workspace or its folder.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    workspace: o.Workspace = None,
) -> None:
    """Show a file's events and channels, or a workspace's populations beside FlowJo's counts.

    Medians are on the linear scale, and uncompensated.
    """
    described = _describe(file, workspace)
    if as_json:
        print(json.dumps(described, indent=2))
        for warning in described.get("warnings", []):
            escaped = json.dumps(warning)[1:-1]  # names from a file must not steer the terminal
            print(f"warning: {escaped}", file=sys.stderr)
        return
    if "channels" in described:
        _print_channels(described)
    for sample in described.get("samples", []):
        _print_populations(sample)
    for warning in described.get("warnings", []):
        say(f"warning: {warning}", "bold yellow")


def _describe(file: Path, workspace: Path | None) -> dict[str, Any]:
    from fitting.files.inventory import describe_file, describe_workspace
    from fitting.files.workspace_file import is_workspace, workspace_in, workspaces_in

    if file.is_dir():
        workspace = workspace or workspace_in(file) or next(iter(workspaces_in(file)), None)
        if workspace is None:
            raise InputError(f"{file}: the folder holds no workspace. Give one of its files, or run `dlsp init` on it.")
        return describe_workspace(workspace)
    if is_workspace(file):
        return describe_workspace(file)
    if workspace:
        return describe_file(file) | describe_workspace(workspace, file)
    return describe_file(file)


def _print_channels(described: dict[str, Any]) -> None:
    if len(described["data_sets"]) > 1:
        data_sets = [
            [str(number), data_set["well"] or "", f"{data_set['events']:,}"]
            for number, data_set in enumerate(described["data_sets"], start=1)
        ]
        print_table(["data set", "well", "events"], data_sets)
        say(f"{described['events']:,} events in the first data set")
    else:
        say(f"{described['events']:,} events")
    rows = []
    for channel in described["channels"]:
        median = "" if channel["median"] is None else f"{channel['median']:.6g}"
        rows.append([channel["name"], channel["label"], median])
    print_table(["channel", "label", "median"], rows)
    for note in described["notes"]:
        say(note)


def _print_populations(sample: dict[str, Any]) -> None:
    say(sample["name"], "bold")
    rows = [
        [_count_text(population["count"]), _count_text(population["flowjo_count"]), population["path"]]
        for population in sample["populations"]
    ]
    print_table(["events", "in FlowJo", "population"], rows)
    say("")


def _count_text(count: int | None) -> str:
    return "–" if count is None else f"{count:,}"


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder of FCS files or event tables, or a workspace.")
    ],
    out: Annotated[Path | None, typer.Option(help="Where to write; by default FOLDER.")] = None,
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    plate_map: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Grids of the wells' conditions; by default, those in FOLDER."),
    ] = None,
    cells: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Cell counts, by time and condition, by well or by file.")
    ] = None,
) -> None:
    """Write a sample sheet and a commented model file to edit. Run again, it adds new files and keeps every edit."""
    from fitting.events.options import DataOptions
    from fitting.files.drafting.start import MODEL, SHEET, start_experiment
    from fitting.models.model_template import drafted_model

    out = out or (folder.parent if folder.is_file() else folder)
    asked = DataOptions(
        channel=channel, workspace=str(workspace) if workspace else None, populations=tuple(population or ())
    )
    draft, files, summary, notes = start_experiment(folder, out, asked, plate_map or (), cells)
    if (out / MODEL).exists():
        if channel or workspace or population:
            notes.append(f"{out / MODEL} is kept as it is. Set the channel, workspace and populations there.")
    else:
        files[MODEL] = drafted_model(draft).encode()
        if "populations" in draft.data:
            notes.append(f"The populations to analyse: {', '.join(draft.data['populations'])}.")
        notes += [f"Set `{key}` in {out / MODEL}, or give --{key.removesuffix('s')}." for key in draft.choices]
    with staged(out) as staging:
        for name, content in files.items():
            (staging / name).write_bytes(content)
    print_table(summary[0], summary[1:])
    for note in filter(None, [*notes, *draft.notes, draft.left_out_line]):
        say(note)
    command = "fit" if draft.is_course else "generations"
    say("Next: " + command_line("dlsp", command, out / SHEET, "--model", out / MODEL))
