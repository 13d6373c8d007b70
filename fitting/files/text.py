"""Opening files, and decoding text however it was saved."""

import codecs
import hashlib
import re
from pathlib import Path

from fitting.base import limits
from fitting.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In UTF-16 without a mark, every second byte is zero wherever the text is ASCII, which a table mostly is.
_PROBED_BYTES = 200
_ZERO_SHARE = 0.7
_UTF8_AS_WESTERN = re.compile("[ÂÃÎ][\u00a0-\u00bf]|â€")


def read_start(path: Path, size: int, limit: int = limits.FILE_BYTES) -> bytes:
    """The first bytes of a file that exists, is not empty, and is within the limit."""
    if not path.is_file():
        cause = "is a folder; `dlsp init` writes a sample sheet for one" if path.is_dir() else "does not exist"
        raise InputError(f"{path}: it {cause}.")
    if path.stat().st_size > limit:
        raise InputError(f"{path}: it is larger than the limit of {limit / 2**20:,.0f} MB for such a file.")
    try:
        with path.open("rb") as file:
            start = file.read(min(size, path.stat().st_size))
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}).") from None
    if not start:
        raise InputError(f"{path}: the file is empty.")
    return start


def detect_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:_PROBED_BYTES:2]), ("utf-16-be", start[:_PROBED_BYTES:2])):
        if high_bytes.count(0) > _ZERO_SHARE * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, size: int | None = None) -> str:
    """The file's text, or that of its first `size` bytes, with plain line ends."""
    raw = read_start(path, size) if size else read_start(path, limits.TABLE_BYTES, limit=limits.TABLE_BYTES)
    encoding = detect_encoding(raw)
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as CSV, TSV or xlsx.")
    if encoding == "cp1252":
        _refuse_misread(text, path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _refuse_misread(text: str, path: Path) -> None:
    """Any bytes decode as Western text, so only the letters show whether they were."""
    if mixed := _UTF8_AS_WESTERN.search(text):
        line = text.count("\n", 0, mixed.start()) + 1
        raise InputError(f"{path}, line {line}: this line is UTF-8, and other text is not. Save it again as CSV UTF-8.")
    # Western words seldom have four accented letters in a row; other scripts, misread as Western, do.
    if run := re.search(r"[^\x00-\x7f]{4}", text):
        line = text.count("\n", 0, run.start()) + 1
        raise InputError(f"{path}, line {line}: the text is in an unknown code page. Save it as CSV UTF-8, or as xlsx.")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
