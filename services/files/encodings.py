"""Bytes as text, in whichever encoding a logger or an editor chose."""

import codecs

from schemas.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_text(raw: bytes) -> str:
    """A whole file of unknown encoding."""
    return to_utf8(raw, detect_encoding(raw)).decode()


def detect_encoding(head: bytes, stated: str | None = None) -> str:
    """The encoding of a file that begins so. What the file shows overrules what is stated."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Latin text in UTF-16 has a zero in every second byte.
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > len(head[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        encoding = codecs.lookup(stated or "utf-8").name
        "\n".encode(encoding)
    except LookupError:
        raise InputError(
            f'The setting encoding = "{stated}" names no encoding. '
            'Examples are "cp1250", "cp1251" and "shift_jis".'
        ) from None
    return "utf-8" if encoding.startswith("utf") else encoding


def to_utf8(raw: bytes, encoding: str) -> bytes:
    """Whole lines as UTF-8, without byte-order marks. What is not UTF-8 is Windows-1252."""
    if encoding != "utf-8":
        raw = raw.decode(encoding, "replace").encode()
    elif raw.isascii():
        return raw
    else:
        # Line by line, since two programs may have written to one file.
        raw = b"".join(map(_line_to_utf8, raw.splitlines(keepends=True)))
    return raw.replace(codecs.BOM_UTF8, b"")


def _line_to_utf8(line: bytes) -> bytes:
    try:
        line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").encode()
    return line


def whole_lines(raw: bytes, encoding: str) -> int:
    """How many bytes at the start of `raw` are complete lines."""
    end = 0
    for character in "\n\r":
        mark = character.encode(encoding)
        at = raw.rfind(mark, end)
        while at > 0 and at % len(mark):
            at = raw.rfind(mark, end, at + len(mark) - 1)
        if at >= 0:
            end = at + len(mark)
    return end
