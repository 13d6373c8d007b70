"""The files that hold gates: finding them, and reading their XML with no entity expanded and nothing fetched."""

import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from fitting.base import limits
from fitting.base.errors import InputError, listing
from fitting.files.reach import MayOpen, any_file
from fitting.files.text import detect_encoding, read_start

_READ = (".wsp", ".acs")  # in the order of preference
_EXPORT = "Or export each sample's cells as FCS files or as CSV with scale values, which need no workspace."
_FLOWJO_9 = f"this is a workspace of FlowJo 9 or earlier. Open it in FlowJo 10, and save it as .wsp. {_EXPORT}"
_NOT_READ = {
    ".jo": _FLOWJO_9,
    ".flowjo": f"this is a workbench of FlowJo 11, which is not read. Save the gates from FlowJo 10 as .wsp. {_EXPORT}",
    ".wspt": "this is a template of FlowJo, which has no samples. Add the files to it in FlowJo, and save it as .wsp.",
}
_ENDINGS = (*_READ, *_NOT_READ, ".xml")
_VERSIONS_BEFORE_10 = ("1.6", "1.61", "2.0", "3.0")  # of the format
_START_BYTES = 2000  # enough to reach the root element, past a declaration and comments


def _start_of(path: Path) -> str:
    start = read_start(path, _START_BYTES)
    return start.decode(detect_encoding(start), "ignore").lstrip("\ufeff \t\r\n")


def is_workspace(path: Path) -> bool:
    """Or any other XML, which is no data either."""
    return _start_of(path).startswith(("<?xml", "<Workspace")) or path.suffix.lower() in _ENDINGS


def read_workspace_file(path: Path) -> tuple[Element, bytes]:
    """The tree, with plain names in place of namespaces, and the XML's bytes."""
    if path.suffix.lower() in _NOT_READ and path.is_file():
        raise InputError(f"{path}: {_NOT_READ[path.suffix.lower()]}")
    is_archive = read_start(path, size=2) == b"PK"
    content = _unpacked(path) if is_archive else read_start(path, limits.TABLE_BYTES, limit=limits.TABLE_BYTES)
    is_utf16 = content.startswith((b"\0", b"<\0"))
    if not is_utf16:
        content = content.lstrip()
    root = _parsed(content, path)
    if root.tag == "Workspace" and root.get("version") in _VERSIONS_BEFORE_10:
        raise InputError(f"{path}: {_FLOWJO_9}")
    return root, content


def _unpacked(path: Path) -> bytes:
    """The workspace of an .acs archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not Path(member.filename).name.startswith(".")]
            workspaces = [member for member in members if member.filename.lower().endswith(".wsp")]
            if len(workspaces) == 1 and workspaces[0].file_size <= limits.TABLE_BYTES:
                return archive.read(workspaces[0])
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{path}: this archive cannot be unpacked ({error}). Save the workspace as .wsp.") from None
    if not workspaces and any(member.filename.endswith(".json") for member in members):
        raise InputError(f"{path}: {_NOT_READ['.flowjo']}")
    held = listing([member.filename for member in workspaces]) or "no workspace"
    raise InputError(f"{path}: this archive holds {held}. Open it in FlowJo 10, and save the workspace as .wsp.")


def _parsed(content: bytes, path: Path) -> Element:
    """Prefixes are dropped without being looked up, since some programs strip their declarations."""

    def refuse_doctype(name: str, *_: object) -> None:  # entities can be declared nowhere else
        cause = _FLOWJO_9 if name.lower() == "workspace" else "FlowJo 10 and Gating-ML never write one."
        raise InputError(f"{path}: it has a DOCTYPE, and so is not read: {cause}")

    def start_element(tag: str, attributes: dict[str, str]) -> None:
        builder.start(_plain(tag), {_plain(key): value for key, value in attributes.items()})

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = start_element
    parser.EndElementHandler = lambda tag: builder.end(_plain(tag))
    try:
        parser.Parse(content, True)  # this is all of it; expat takes no keywords
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{path}: this is not a whole FlowJo 10 workspace or Gating-ML file ({error}).") from None
    return builder.close()


def _plain(name: str) -> str:
    return name.rpartition(":")[2]


def workspaces_in(folder: Path, may_open: MayOpen = any_file) -> list[Path]:
    """All that hold gates, whether we read them or not."""

    def holds_gates(path: Path) -> bool:
        if path.suffix.lower() != ".xml":
            return True
        return path.stat().st_size > 0 and any(root in _start_of(path) for root in ("<Workspace", "Gating-ML"))

    named = (path for path in folder.rglob("*") if path.name[0] != "." and path.suffix.lower() in _ENDINGS)
    return [path for path in sorted(named) if may_open(path) and path.is_file() and holds_gates(path)]


def workspace_in(folder: Path, may_open: MayOpen = any_file) -> Path | None:
    """The FlowJo 10 workspace nearest to the top. An archive yields to a plain one."""
    paths = [path for path in workspaces_in(folder, may_open) if path.suffix.lower() in _READ]
    ranks = [(len(path.parts), _READ.index(path.suffix.lower())) for path in paths]
    nearest = [path for path, rank in zip(paths, ranks) if rank == min(ranks)]
    if len(nearest) > 1:
        names = listing([path.name for path in nearest])
        raise InputError(f"{folder}: it holds the workspaces {names}. Name one of them.")
    return next(iter(nearest), None)


def why_passed_over(path: Path) -> str:
    try:
        read_workspace_file(path)
    except InputError as error:
        return str(error)
    return f"{path}: its gates are not used. To use them, give it with --workspace."
