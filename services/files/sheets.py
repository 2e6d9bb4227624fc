"""Prints the sheets of a workbook as CSV in MessagePack. It runs as a process of its own.

A few bytes of a workbook can claim billions of cells, and the library ends the process when it
cannot have the memory for them. Here that costs only this process, which imports nothing of ours.
"""

import csv
import io
import sys
from contextlib import suppress
from datetime import date, time, timedelta

import msgspec
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def main(path: str, most_cells: int, most_bytes: int, memory_bytes: int, cpu_s: int) -> None:
    """Prints each sheet's name and text, or why it is damaged, or None if it is too large."""
    _cap(memory_bytes, cpu_s)
    result: list[tuple[str, bytes]] | str | None
    try:
        result = _sheets(path, most_cells, most_bytes)
    except MemoryError:
        result = None
    except BaseException as error:  # A panic of the library is no Exception.
        result = None if "limit exceeded" in str(error) else str(error)[:200]
    sys.stdout.buffer.write(msgspec.msgpack.encode(result))


def _cap(memory_bytes: int, cpu_s: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    caps = {resource.RLIMIT_AS: memory_bytes, resource.RLIMIT_CPU: cpu_s, resource.RLIMIT_CORE: 0}
    for kind, most in caps.items():
        # A lower cap may be in force already.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, most))


def _sheets(path: str, cells_left: int, bytes_left: int) -> list[tuple[str, bytes]]:
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = []
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        sheet = book.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (0, 0)
        cells_left -= (last_row + 1) * (last_column + 1)
        merged = (min(end[0], last_row) - top[0] for top, end in sheet.merged_cell_ranges or ())
        if cells_left < sum(max(rows, 0) for rows in merged):
            raise MemoryError
        sheets.append((about.name, _as_csv(sheet, bytes_left)))
        bytes_left -= len(sheets[-1][1])
    return sheets


def _as_csv(sheet: CalamineSheet, most_bytes: int) -> bytes:
    rows = sheet.to_python(skip_empty_area=False)
    # A cell merged downwards, as an asset's name often is, holds for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    content = io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", newline="", write_through=True)
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(map(_text, row))
        if content.tell() > most_bytes:
            raise MemoryError
    return content.getvalue()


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


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
