"""Refuses settings whose shape alone would cost the TOML parser its time, stack or memory."""

import re
from pathlib import Path

from schemas.errors import InputError
from schemas.limits import MAX_LINE_BYTES, MAX_NESTING, MAX_SETTING_CHARACTERS

# One that is left open reaches to the end of its line, so that no text is scanned twice.
STRING_OR_COMMENT = re.compile(
    r"""(?s:\"\"\".*?(?:\"\"\"|\Z)|'''.*?(?:'''|\Z))|"(?:[^"\\\n]|\\.?)*+"?|'[^'\n]*+'?|#.*"""
)
_LONG_WORD = re.compile(rf"(?<![^\n,=\[\]{{}}])[^\n,=\[\]{{}}]{{{MAX_SETTING_CHARACTERS + 1}}}")
_LONG_KEY = re.compile(rf"(?<![^\n,=\[{{])(?:[^\n,=\[\]{{}}.]*+\.){{{MAX_NESTING}}}")
_BRACKET = re.compile(r"[\[\]{}]")


def check_extent(path: Path, lines: list[str]) -> None:
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {number} is longer than {MAX_LINE_BYTES:,} bytes, which is the "
                "limit. Write one `key = value` a line."
            )
    bare = STRING_OR_COMMENT.sub(_blanked, "\n".join(lines)).replace("= ", "=")

    def refusal(at: int, cause: str) -> InputError:
        number = bare.count("\n", 0, at) + 1
        return InputError(f"{path}, line {number}: {cause}")

    if word := _LONG_WORD.search(bare):
        cause = f"a key or value is longer than {MAX_SETTING_CHARACTERS:,} characters"
        raise refusal(word.start(), f"{cause}, which is the limit. Shorten it.")
    too_deep = f"this is nested too deeply: the limit is {MAX_NESTING} levels. "
    if key := _LONG_KEY.search(bare):
        raise refusal(key.start(), too_deep + "Put text that holds dots in double quotes.")
    depth = 0
    for bracket in _BRACKET.finditer(bare):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            raise refusal(bracket.start(), too_deep + "Close every bracket.")


def _blanked(match: re.Match[str]) -> str:
    """As long and as many lines as the text, without anything that means something outside."""
    token = match[0]
    breaks = token.count("\n")
    return "" if token[0] == "#" else "_" * (len(token) - 2 - breaks) + "\n" * breaks
