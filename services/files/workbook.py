"""A sheet of a workbook as CSV, so that the text reader's rules hold for it too."""

import csv
import io
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# A zip archive (xlsx, xlsb, ods) and a compound document (xls).
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    name: str
    # UTF-8, with a line for each row, so that lines have the rows' numbers.
    text: bytes


def read_sheets(path: Path) -> tuple[Sheet, ...]:
    """The visible sheets that hold anything, in the workbook's order."""
    status = path.stat()
    return _sheets(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def fullest(sheets: tuple[Sheet, ...]) -> Sheet:
    return max(sheets, key=lambda sheet: len(sheet.text), default=Sheet("", b""))


# A table is passed over several times, and a workbook can only be read whole.
@lru_cache(maxsize=4)
def _sheets(path: Path, edition: tuple[int, ...]) -> tuple[Sheet, ...]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [
            Sheet(about.name, _as_csv(book.get_sheet_by_name(about.name)))
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
    except CalamineError as error:
        raise InputError(
            f"{path} is a zip archive, or a workbook that is damaged or has a password ({error}). "
            "Unpack the archive, or save the workbook again without a password."
        ) from None
    return tuple(sheet for sheet in sheets if sheet.text.strip(b',"\n'))


def _as_csv(sheet: "CalamineSheet") -> bytes:
    rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged downwards, as an asset's name often is, holds for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # 1.2340 is a decimal fraction whatever the settings say of 1.234.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell)
    return " ".join(str(cell).split())
