"""Reading load histories from text files, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown
from ..limits import MAX_TABLE_BYTES
from .text import decode, read_bytes


def _number_pattern(point: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?P<group>[{other} '’])\d{{3}}(?:(?P=group)\d{{3}})*|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|#[A-Z/0]+[!?]?", re.IGNORECASE)
# A spreadsheet's failed formula begins like a comment, but is a bad value.
_FAILED = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*[-+]?\d)"
_COMMENT = re.compile(rf'\s*"?(?!{_FAILED})(?:#|%|//|!)+')
_END_COMMENT = re.compile(rf"\s+(?!{_FAILED})(?:#|//)[^\"]*$")
_SPACED = re.compile(r"[-+\d.eE]+(,[-+\deE]+)?( +[-+\d.eE]+(,[-+\deE]+)?)+")  # as in 0,5 1,5
_TIME_NAME = re.compile(r"(t|time)\s*([(\[/_].*)?", re.IGNORECASE)
_PLAIN = str.maketrans("\u2212\u00a0\u202f\u2009", "-   ")


@dataclass
class _Row:
    line: int
    cells: list[str]
    comment: bool = False

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_table(
    path: str | PathLike[str],
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    time: str | int | None = None,
    delimiter: str | None = None,
    skip: int = 0,
    encoding: str | None = None,
) -> tuple[Array, Array]:
    """Read times and values from a text file with a row for each time.

    Parameters
    ----------
    column
        The column of values, by its header or its place; the file's first column is 0.
        By default, all but the times.
    decimal
        "." or ",", for a file whose numbers do not show which.
    time
        The column of times, if it is not the first.
    delimiter
        The character between columns, or " " for any run of blanks. By default it is detected.
    skip
        Lines to ignore at the top, for a heading that looks like data.
    encoding
        For a file whose headers are neither Unicode nor Windows-1252.

    Returns
    -------
    times, values
        Increasing times ``(n,)``, and values ``(n,)`` from one column or ``(n, k)`` from more.

    Raises
    ------
    InputError
        If a row is bad, a number could be read in two ways, or the times do not increase.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}")
    if skip < 0:
        raise InputError(f"skip must be 0 or more, not {skip}")
    try:
        data = read_bytes(Path(path), MAX_TABLE_BYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook or an archive; save the sheet as CSV")
        rows, delimiter = _rows(decode(data, encoding), delimiter, skip)
        headers, rows = _divide(rows, time, delimiter)
        columns = _columns(headers, rows, time, column, delimiter)
        table = _numbers(rows, columns, decimal, delimiter)
        _require_increasing(table[:, 0], rows, columns[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    return table[:, 0].copy(), (table[:, 1] if len(columns) == 2 else table[:, 1:]).copy()


def _rows(text: str, delimiter: str | None, skip: int) -> tuple[list[_Row], str]:
    """The rows that hold anything, split into cells, and the delimiter that split them."""
    lines = []
    for number, line in enumerate(text.translate(_PLAIN).split("\n")[skip:], skip + 1):
        if hint := re.fullmatch(r'"?sep=(.)"?[ ,;]*', line, re.IGNORECASE):
            delimiter = delimiter or hint[1]
        elif mark := _COMMENT.match(line):
            lines.append((number, line[mark.end() :].replace('"', ""), True))
        else:
            lines.append((number, _END_COMMENT.sub("", line), False))
    delimiter = delimiter or _delimiter([line for _, line, comment in lines if not comment])

    rows = []
    for number, line, comment in lines:
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {number} cannot be split into columns: {error}") from error
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells, comment))
    # A sheet whose table does not begin in its first column saves empty cells before it.
    data = [row for row in rows if not row.comment and any(map(_is_number, row.cells))]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in data), default=0)
    for row in rows:
        if not any(row.cells[:margin]):
            del row.cells[:margin]
    return rows, delimiter


def _delimiter(lines: list[str]) -> str:
    """The delimiter that most of the lines of numbers use."""
    votes: Counter[str] = Counter()
    for line in [line for line in lines if _STARTS_AS_NUMBER.match(line)][:1000] or lines[-1000:]:
        bare = re.sub(r'"[^"]*"', "0", line).strip()
        if re.search(r"\d,\t|\t,", bare):
            votes[","] += 1
        elif mark := next((mark for mark in ";|\t" if mark in bare), None):
            votes[mark] += 1
        elif "," in bare and not _SPACED.fullmatch(bare):
            votes[","] += 1
        elif bare:
            votes[" "] += 1
    return votes.most_common(1)[0][0] if votes else ","


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def _divide(
    rows: list[_Row], time: str | int | None, delimiter: str
) -> tuple[list[_Row], list[_Row]]:
    """The rows that may name the columns, and the data. No row that may be data is passed over."""
    at = 0 if time is None else _find(time, rows, max((len(row.cells) for row in rows), default=0))
    start = next((i for i, row in enumerate(rows) if not row.comment and _is_number(row[at])), None)
    if start is None:
        last = f'; line {rows[-1].line} has "{rows[-1][at]}"' if rows else ""
        raise InputError(
            f"no row has a number for its time{last}. Write times as plain numbers, or pick their"
            " column with time="
        )
    data = [row for row in rows[start:] if not row.comment]
    width, headed = len(data[0].cells), False
    for row in reversed([row for row in rows[:start] if not row.comment]):
        values = [_is_number(cell) or _NO_VALUE.fullmatch(cell) for cell in row.cells]
        begun = _STARTS_AS_NUMBER.match(row[at])
        full = len(row.cells) == width
        # Above the header, "rate, 100" describes the file. Below it, it is a row gone wrong.
        numeric = (any(values) and (full or delimiter != " ")) or (
            begun and (full or not re.search(r"[^\W\d_]{2}", row[at]))
        )
        if numeric and not headed:
            raise InputError(
                f'line {row.line}: "{row[at]}" is not a time; correct it, or pass skip={row.line}'
                " if the line is a heading"
            )
        headed = headed or len(row.cells) >= max(width, 2)
    return [row for row in rows[:start] if len(row.cells) > 1], data


def _find(wanted: str | int, headers: list[_Row], width: int) -> int:
    """The place of a column. A name matches exactly, or else without its case and its unit."""
    if not isinstance(wanted, str):
        if not -width <= wanted < width:
            raise InputError(f"there is no column {wanted}; the columns are 0 to {width - 1}")
        return int(wanted) % width

    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()

    for spell, name in ((str, wanted), (bare, wanted.casefold())):
        for row in reversed(headers):
            places = [i for i, cell in enumerate(row.cells[:width]) if spell(cell) == name]
            if len(places) > 1:
                raise InputError(
                    f'line {row.line}: columns {places} are all "{wanted}"; pick one by its number'
                )
            if places:
                return places[0]
    names = next((row.cells for row in headers if len(row.cells) >= width), [])
    raise unknown("column", wanted, names, "the table has")


def _columns(
    headers: list[_Row],
    rows: list[_Row],
    time: str | int | None,
    column: str | int | None,
    delimiter: str,
) -> list[int]:
    """The column of times, then those of values."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    plain = [row for row in headers if not row.comment]
    if delimiter == " ":  # a unit belongs to the name before it
        for row in headers:
            if len(row.cells) > width:
                row.cells = re.findall(r"[^\0]+(?:\0[(\[][^\0]*)?", "\0".join(row.cells))
                row.cells = [cell.replace("\0", " ") for cell in row.cells]
    named = max((len(row.cells) for row in plain[-2:]), default=0)
    longest = max(rows, key=lambda row: len(row.cells))
    if len(longest.cells) < 2:
        raise InputError(
            f'line {longest.line}: "{longest[0]}" is one column, and a table needs times and'
            " values; if there are two, pass delimiter="
        )
    limit = named if named and delimiter == "," else max(width, named)
    if len(longest.cells) > limit:
        raise InputError(
            f'line {longest.line}: "{delimiter.join(longest.cells)}" has {len(longest.cells)}'
            f" columns where the table has {limit}; put numbers that hold the delimiter in quotes,"
            " and give every column a header"
        )
    width = len(longest.cells)
    # The words of a title or a comment are not names of columns, unless there is one for each.
    headers = [
        row
        for row in headers
        if len(row.cells) == width
        or (len(row.cells) > width and not row.comment and delimiter != " ")
    ]
    if time is None:
        _require_time_first(headers)
    at = 0 if time is None else _find(time, headers, width)
    if column is None:
        return [at, *(each for each in range(width) if each != at and any(r[each] for r in rows))]
    if delimiter == " ":
        for row in rows:
            if len(row.cells) != width:
                raise InputError(f"line {row.line} has {len(row.cells)} of {width} values; fill it")
    chosen = _find(column, headers, width)
    if chosen == at:
        raise InputError(f"column {column!r} holds the times; pick a column of values")
    return [at, chosen]


def _require_time_first(headers: list[_Row]) -> None:
    """Refuse a table whose header shows that the first column is a row number or a value."""
    if any(_TIME_NAME.fullmatch(row[0]) for row in headers):
        return
    for row in headers:
        # A capital T is more often a temperature.
        later = [
            c for c in row.cells[1:] if _TIME_NAME.fullmatch(c) and not re.match(r"T(?![iI])", c)
        ]
        if later or (len(row.cells) > 2 and not any(each[0] for each in headers)):
            name = (later or row.cells[1:])[0]
            raise InputError(
                f'line {row.line}: the first column, "{row[0]}", may not be the time; pass'
                f' time="{name}", or time=0 if it is'
            )


def _value(cell: str, decimal: str) -> float:
    """The number in a cell, or NaN if it is not one with this decimal mark."""
    match = _NUMBER[decimal].fullmatch(cell)
    if not match:
        return np.nan
    digits = cell.replace(match["group"], "") if match["group"] else cell
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def _numbers(rows: list[_Row], columns: list[int], decimal: str | None, delimiter: str) -> Array:
    """The cells as numbers, all read with one decimal mark."""

    def refuse(bad: Array, cause: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            cell = rows[row][columns[column]]
            raise InputError(f'line {rows[row].line}, column {columns[column]}: "{cell}" {cause}')

    cells = [[row[column] for column in columns] for row in rows]
    point, comma = (np.array([[_value(c, mark) for c in row] for row in cells]) for mark in ".,")
    by_point, by_comma = np.isfinite(point), np.isfinite(comma)
    refuse(
        ~by_point & ~by_comma,
        "is not a number; correct it, start the line with # to leave it out, or pick a column"
        " with column=",
    )
    only_point, only_comma = by_point & ~by_comma, by_comma & ~by_point
    two_ways = by_point & by_comma & (point != comma)
    ambiguous = 'could have a decimal or a thousands mark; pass decimal="." or decimal=","'
    if decimal is None:
        decimal = "," if only_comma.sum() > only_point.sum() else "."
        shown = only_comma if decimal == "," else only_point
        if not shown.any():
            # Where commas or blanks part the columns, a lone point is a decimal point.
            refuse(
                two_ways & ((delimiter not in ", ") | (np.abs(point) > np.abs(comma))), ambiguous
            )
        elif delimiter != ",":
            # One column does not show that a mark in another is a thousands mark.
            grouped = (np.abs(point) > np.abs(comma)) == (decimal == ".")
            refuse(two_ways & grouped & ~shown.any(axis=0), ambiguous)
    refuse(
        only_point if decimal == "," else only_comma,
        f'is not a number with the decimal mark "{decimal}"; use one mark throughout',
    )
    return comma if decimal == "," else point


def _require_increasing(times: Array, rows: list[_Row], column: int) -> None:
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        before, row = rows[index], rows[index + 1]
        raise InputError(
            f'line {row.line}: the time "{row[column]}" does not come after "{before[column]}" on'
            f" line {before.line}; sort the rows, and give a jump two slightly different times"
        )
