"""People's words where a terminal or a spreadsheet would otherwise obey them."""

import re

# Control codes but for the line feed and the tab, and the marks that reorder a line.
_OBEYED = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FORMULA = re.compile(r"'*+\s*+[=+\-@＝＋－＠]|'*+[\t\r]")
_LONGEST_QUOTE = 60


def printable(text: str) -> str:
    r"""With each control code spelt out, as in \x1b."""
    return _OBEYED.sub(lambda code: code[0].encode("unicode_escape").decode(), text)


def shortened(text: str) -> str:
    """For a message that quotes what may be far too long."""
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def as_cell(text: str) -> str:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def from_cell(cell: str) -> str:
    """Undoes `as_cell`."""
    return cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell
