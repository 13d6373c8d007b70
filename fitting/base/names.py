"""When two names that people typed are the same name."""

import re
import unicodedata

# A mark between two digits, a plus, and a minus that joins no two words all mean something: 1.5, CD25+, CD25-, -/-.
_BETWEEN_DIGITS = r"(?<=\d)[\W_]+(?=\d)"
_SPACING = re.compile(rf"({_BETWEEN_DIGITS})|[\s_]+")
_PUNCTUATION = re.compile(rf"({_BETWEEN_DIGITS}|[+<>=%]|(?<![^\W_])-|-(?![^\W_]))|[\W_]")
_DASHES = dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2212], "-")


def file_key(name: str) -> str:
    """As Windows and macOS compare the names of files."""
    return unicodedata.normalize("NFC", name).casefold()


def name_key(name: str) -> str:
    """Without letter case, width and spacing. Names of one key are one name."""
    return _without(_SPACING, name)


def loose_key(name: str) -> str:
    """Without punctuation too. Names of one such key are probably one name."""
    return _without(_PUNCTUATION, name)


def _without(marks: re.Pattern[str], name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().translate(_DASHES)
    return marks.sub(lambda match: re.sub(r"[\s_]+", " ", match[1] or ""), plain)
