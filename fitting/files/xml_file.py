"""Reading XML with no entity expanded and nothing fetched."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from fitting.base import limits
from fitting.base.errors import InputError
from fitting.files.text import detect_encoding, read_start


def is_xml(path: Path) -> bool:
    start = read_start(path, 200)
    text = start.decode(detect_encoding(start), "ignore").lstrip("\ufeff \t\r\n")
    return path.suffix.lower() in (".wsp", ".xml") or text.startswith(("<?xml", "<Workspace"))


def read_xml(path: Path) -> tuple[Element, bytes]:
    """The tree, with plain names in place of namespaces, and the file's bytes."""

    class Builder(TreeBuilder):
        def doctype(self, *_: str) -> None:  # entities can be declared nowhere else
            raise InputError(f"{path}: it has a DOCTYPE, which FlowJo and Gating-ML never write, and so is not read.")

        def start(self, tag: str, attributes: dict[str, str], /) -> Element:
            return super().start(_plain(tag), {_plain(key): value for key, value in attributes.items()})

    content, parser = read_start(path, limits.TABLE_BYTES, limits.TABLE_BYTES), XMLParser(target=Builder())
    content = content if content.startswith((b"\0", b"<\0")) else content.lstrip()
    try:
        parser.feed(content)
        return parser.close(), content
    except InputError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: this is not a whole FlowJo 10 workspace or Gating-ML file ({error}).") from None


def _plain(name: str) -> str:
    return name.rpartition("}")[2]
