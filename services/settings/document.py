"""The settings file as a table, however an editor saved it or a person typed its values.

Lines that TOML accepts keep their meaning, except that a backslash in a Windows path is no escape.
A line that TOML refuses is mended only by putting quotes around a value, which leaves the meaning
of that value to the setting's type.
"""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from schemas.errors import InputError
from schemas.limits import MAX_SETTINGS_BYTES
from services.files.encodings import decode_text
from services.settings.extent import STRING_OR_COMMENT, check_extent
from services.text import shortened

# The tables that lead to a value, then its key.
Keys = tuple[str, ...]

# Mending costs a reading of the whole file for each line that could not be mended beforehand.
_MOST_BYTES_READ_AGAIN = 4 * 2**20
_LONGEST_MENDED_BEFOREHAND = 1_000
_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+\'"""
_ONLY_MEANT_ESCAPES = re.compile(r'(?:[^\\]|\\[\\"]|\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8})*+')
_KEY = rf"(?:[\w .-]|{_STRING})++"
_ASSIGNMENT = re.compile(rf"(\s*+{_KEY}\s*+=\s*+)(.*)")
_HEADER = re.compile(rf"\s*+\[\[?\s*+({_KEY})\s*+\]\]?\s*+(?:#.*)?")
# In an inline table a comma ends a bare value, unless a digit follows it.
_INLINE_VALUE = re.compile(
    rf"""{_STRING}|(=\s*+)((?:[^\s"'{{}}\[\],=#]|,(?=\d)| (?=\w))+)(?=\s*+[,}}])|["'].*"""
)
# A mistyped line may hold a secret, and so may an address or a login.
_PRIVATE = re.compile(r"token|password|secret|key|url|servers|user|webhook|://", re.IGNORECASE)
_FENCE = re.compile(r"\s*+(```|~~~)\w*+\s*+")
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f", '"""\'\'  ', "\u200b\ufeff")


@dataclass(frozen=True)
class Document:
    path: Path
    table: dict[str, Any]
    lines: list[str]

    def error(self, keys: Keys, cause: str) -> InputError:
        """Names the line that comes closest to `keys`."""
        wanted = tuple(map(fold, keys))
        cause = cause if len(cause) < 1_000 else f"{cause[:200]} ... {cause[-400:]}"
        places, named = list(self._places()), ".".join(map(shortened, keys))
        for depth in range(len(wanted), 0, -1):
            for number, found in places:
                if found[:depth] == wanted[:depth]:
                    return InputError(f"{self.path}, line {number}, {named}: {cause}")
        return InputError(f"{self.path}: {cause}")

    def _places(self) -> Iterator[tuple[int, Keys]]:
        table: Keys = ()
        for number, line in enumerate(self.lines, start=1):
            if header := _HEADER.fullmatch(line):
                table = _split(header[1])
                yield number, table
            elif assignment := _ASSIGNMENT.fullmatch(line):
                yield number, table + _split(assignment[1].rstrip().removesuffix("="))


def is_private(text: str) -> bool:
    return _PRIVATE.search(text) is not None


def fold(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip()).casefold()


def read_document(path: Path) -> Document:
    text = re.sub(r"(?<!\r)\r++\n", "\n", _text(path)).replace("\r", "\n")
    # The fence around an example comes along when that is copied from a manual.
    typed = ["" if _FENCE.fullmatch(line) else line for line in text.split("\n")]
    check_extent(path, typed)
    lines = _keep_backslashes("\n".join(typed)).split("\n")
    for attempt in range(2 + _MOST_BYTES_READ_AGAIN // (len(text) + 1)):
        try:
            return Document(path, tomllib.loads("\n".join(lines)), lines)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            number = re.match(r"line (\d+)", place)
            row = int(number[1]) - 1 if number else len("\n".join(lines).rstrip().split("\n")) - 1
        mended = _mend(lines[row])
        if mended == lines[row]:
            break
        lines[row] = mended
        if attempt == 0:
            lines[row:] = _mend_whole_lines(lines[row:])
        # What looked like text may now be brackets.
        check_extent(path, lines)
    raise InputError(f"{path}, line {row + 1}: {_explain(cause, _shown(typed[row]))}")


def _mend_whole_lines(lines: list[str]) -> Iterator[str]:
    """A fleet's file may have the same slip in every gate."""
    in_long_text = False
    for line in lines:
        in_long_text = in_long_text or '"' * 3 in line or "'" * 3 in line
        mended = line
        if not in_long_text and len(line) < _LONGEST_MENDED_BEFOREHAND and _mend(line) != line:
            attempts = (line, once := _mend(line), _mend(once))
            mended = next(filter(_is_toml, attempts), line)
        # A row of a matrix that fills several lines may pass for a heading.
        yield mended if _ASSIGNMENT.fullmatch(mended) else line


def _shown(line: str) -> str:
    line = line.strip()
    if line.startswith("[") or not is_private(line):
        return line[:80]
    key = re.match(r"[\w .-]*?(?=\s*+[=:])", line[:80])
    return f"{key[0]} = ..." if key else "..."


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the settings: {error.strerror}. Check the path after --config, "
            "or write settings with `gatetwin init FILE`."
        ) from None
    if len(content) > MAX_SETTINGS_BYTES:
        raise InputError(
            f"{path}: this is not a settings file, or it has more than {MAX_SETTINGS_BYTES:,} "
            "bytes, which is the limit. Check the path after --config, or split the fleet."
        )
    text = decode_text(content).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{path}: this is not a settings file. --config takes plain text in TOML, "
            "such as `gatetwin init FILE` writes."
        )
    return text


def _keep_backslashes(text: str) -> str:
    r"""No setting holds a tab or a line break, so "data\new\table.npz" is a path."""

    def keep(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] != '"' or token[:3] == '"""' or _ONLY_MEANT_ESCAPES.fullmatch(token):
            return token
        return token.replace("\\", "\\\\")

    return STRING_OR_COMMENT.sub(keep, text)


def _mend(line: str) -> str:
    if (plain := line.translate(_TYPOGRAPHY)) != line:
        return _keep_backslashes(plain)
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None:
        return line
    start, value = assignment.groups()
    if value.startswith("{"):
        return start + _INLINE_VALUE.sub(lambda m: m[1] + _quote(m[2]) if m[1] else m[0], value)
    bare = re.sub(r"(^|\s)#.*", "", value).strip()
    if bare and not re.search(r"""["'\[\]{}=#]""", bare):
        return start + _quote(bare)
    return line


def _quote(bare: str) -> str:
    return bare if _is_toml(f"value = {bare}") else f"'{bare}'"


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _explain(cause: str, line: str) -> str:
    if re.search("overwrite|twice|redefine|Duplicate|immutable", cause):
        return f"`{line}` repeats a setting or table that is already given. Keep one of the two."
    if line.startswith("["):
        return (
            f"`{line}` is not the heading of a table. Write it like [gates.lower-left], "
            "with only letters, digits, - and _ in a gate's name."
        )
    return (
        f"cannot read `{line}` ({cause[0].lower()}{cause[1:]}). Write one `key = value` a line, "
        "with double quotes around text and around a key that holds spaces or brackets. "
        "Close every quote and bracket, and start a comment with #."
    )


def _split(dotted: str) -> Keys:
    parts = re.findall(rf"{_STRING}|[^.\s][^.]*", dotted)
    return tuple(fold(part.strip().strip("\"'")) for part in parts)
