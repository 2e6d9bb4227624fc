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
from services.files.encodings import decode_text

# The tables that lead to a value, then its key.
Keys = tuple[str, ...]

_LARGEST_BYTES = 32 * 2**20
_STRING = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*\'"""
_STRING_OR_COMMENT = re.compile(rf"(?s:\"\"\".*?\"\"\"|'''.*?''')|{_STRING}|#.*")
_ONLY_MEANT_ESCAPES = re.compile(r'(?:[^\\]|\\[\\"]|\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8})*')
_KEY = rf"(?:[\w .-]|{_STRING})+"
_ASSIGNMENT = re.compile(rf"(\s*{_KEY}\s*=\s*)(.*)")
_HEADER = re.compile(rf"\s*\[\[?\s*({_KEY})\s*\]\]?\s*(?:#.*)?")
# In an inline table a comma ends a bare value, unless a digit follows it.
_INLINE_VALUE = re.compile(
    rf"""{_STRING}|(=\s*)((?:[^\s"'{{}}\[\],=#]|,(?=\d)| (?=\w))+)(?=\s*[,}}])"""
)
_FENCE = re.compile(r"\s*(```|~~~)\w*\s*")
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f", '"""\'\'  ', "\u200b\ufeff")


@dataclass(frozen=True)
class Document:
    path: Path
    table: dict[str, Any]
    lines: list[str]

    def error(self, keys: Keys, cause: str) -> InputError:
        """Names the line that comes closest to `keys`."""
        wanted = tuple(map(fold, keys))
        places = list(self._places())
        for depth in range(len(wanted), 0, -1):
            for number, found in places:
                if found[:depth] == wanted[:depth]:
                    return InputError(f"{self.path}, line {number}, {'.'.join(keys)}: {cause}")
        return InputError(f"{self.path}: {cause}")

    def _places(self) -> Iterator[tuple[int, Keys]]:
        table: Keys = ()
        for number, line in enumerate(self.lines, start=1):
            if header := _HEADER.fullmatch(line):
                table = _split(header[1])
                yield number, table
            elif assignment := _ASSIGNMENT.fullmatch(line):
                yield number, table + _split(assignment[1].rstrip().removesuffix("="))


def fold(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip()).casefold()


def read_document(path: Path) -> Document:
    typed = re.sub(r"\r*\n|\r", "\n", _text(path)).split("\n")
    # The fence around an example comes along when that is copied from a manual.
    typed = ["" if _FENCE.fullmatch(line) else line for line in typed]
    lines = _keep_backslashes("\n".join(typed)).split("\n")
    while True:
        try:
            return Document(path, tomllib.loads("\n".join(lines)), lines)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).partition(" (at ")
            number = re.match(r"line (\d+)", place)
            row = int(number[1]) - 1 if number else len("\n".join(lines).rstrip().split("\n")) - 1
        mended = _mend(lines[row])
        if mended == lines[row]:
            shown = typed[row].strip()[:80]
            raise InputError(f"{path}, line {row + 1}: {_explain(cause, shown)}")
        lines[row] = mended


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the settings: {error.strerror}. Check the path after --config, "
            "or write settings with `gatetwin init FILE`."
        ) from None
    text = decode_text(content).rstrip("\0\x1a")
    if len(content) > _LARGEST_BYTES or "\0" in text:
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

    return _STRING_OR_COMMENT.sub(keep, text)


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
    try:
        tomllib.loads(f"value = {bare}")
    except tomllib.TOMLDecodeError:
        return f"'{bare}'"
    return bare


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
