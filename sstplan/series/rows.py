"""Splitting a text file or a workbook into rows of cells."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

from sstplan.errors import InputError, listing, suggest
from sstplan.files import decode, read_bytes
from sstplan.series.frames import columns_of, read_parquet
from sstplan.series.names import Headings
from sstplan.series.settings import Reading

MAX_MB = 200
MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"


Row = tuple[str, ...]
"""A tuple, because the garbage collector stops tracking tuples of text but would scan lists again and again."""


class Typed(str):
    """A cell that a workbook stores as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Rows:
    cells: list[Row]
    lines: list[int]
    form: str
    """How the file was split, in words."""
    workbook: bool = False
    plain_csv: bool = False
    """Commas separate the cells and no number with a point is quoted, so a point is a decimal mark."""
    bare: bool = False
    """The first row holds the names, and all others values."""
    zone: str | None = None
    """That which the stamps' offsets come from, if it is known."""


def read_rows(path: Path, reading: Reading) -> Iterator[Rows]:
    """The ways in which the file may be split, likeliest first. Its content decides, not its extension."""
    data = _unpacked(read_bytes(path, MAX_MB), path)
    if data.startswith(b"PK\x03\x04"):
        yield _read_workbook(data, path, reading.sheet)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an Excel 97 or password-protected workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PAR1"):
        if (frame := read_parquet(data, path, MAX_ROWS, MAX_CELLS)) is None:
            raise _too_large(path)
        yield frame_rows(frame, path, "Parquet")
        return
    text, encoding = decode(data, path, reading.encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. It needs a row of column names, then the values.")
    if re.match(r'\s*(<[?!a-zA-Z]|[{\[]\s*["{\[])', text):
        raise InputError(f"{path}: this is HTML, XML or JSON, not a table. Download or save it as CSV or .xlsx.")
    if text.count("\n") > MAX_ROWS:
        raise _too_large(path)
    # A quote in a comment must not open a cell that swallows the lines below.
    text = re.sub(r"\n#[^\n]*", lambda comment: comment[0].replace('"', ""), "\n" + text)[1:]
    if encoding in ("cp1252", "latin-1") and reading.encoding is None:
        encoding += " (assumed; set `encoding` if letters look wrong)"
    for separator in _separators(text):
        yield _split(text, separator, path, encoding)


def frame_rows(frame: object, path: Path, form: str = "a pandas frame") -> Rows:
    columns = list(columns_of(frame, path))
    length = len(columns[0][1]) if columns else 0
    if length > MAX_ROWS or length * len(columns) > MAX_CELLS:
        raise _too_large(path)
    cells = list(zip(*((name, *map(_text, values)) for name, values, _ in columns), strict=True))
    zone = next((zone for *_, zone in columns if zone), None)
    return Rows(cells, list(range(len(cells))), form, workbook=True, bare=True, zone=zone)


def _unpacked(data: bytes, path: Path) -> bytes:
    """The content of a gzip file, or of a zip archive's only file."""
    most = int(MAX_MB * 1e6)
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
        elif data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(data)):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) == 1 and not names[0].startswith("xl/"):
                data = archive.open(names[0]).read(most + 1)
    except (EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: this archive cannot be unpacked ({error}). Unpack it, or get it again.") from None
    if len(data) > most:
        raise InputError(f"{path}: unpacked, it is over the limit of {MAX_MB} MB. Remove what the study does not use.")
    return data


def _separators(text: str) -> Iterator[str]:
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    sample = [re.sub(r'"[^"]*"', "x", line.strip(" ")) for line in lines[:: len(lines) // 200 + 1]]
    holding = Counter(mark for line in sample for mark in _SEPARATORS if mark in line)
    likely = [mark for mark in "\t;|," if holding[mark] > len(sample) / 2]
    yield from likely
    if not likely and holding[" "] > 0.8 * len(sample):
        yield " "
    yield _ONE_COLUMN
    yield from (mark for mark in "\t;|," if holding[mark] and mark not in likely)


def _split(text: str, separator: str, path: Path, encoding: str) -> Rows:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    if text.count(separator) > MAX_CELLS:
        raise _too_large(path)
    if separator == " " or '"' in text:
        cells, lines = _split_quoted(text, separator, path)
    else:
        cells = [tuple(line.split(separator)) for line in text.split("\n")]
        lines = list(range(1, len(cells) + 1))
    split = f"separated by {_SEPARATORS[separator]}" if separator in _SEPARATORS else "in one column"
    plain = separator == "," and not re.search(r'"-?\d{1,3}\.\d{3}"', text)
    return Rows(cells, lines, f"{encoding.removesuffix('-sig')} text {split}", plain_csv=plain)


def _split_quoted(text: str, separator: str, path: Path) -> tuple[list[Row], list[int]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    cells, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num > line and len(row) > 1 and _swallows_rows(row, separator):
                raise csv.Error
            cells.append(tuple(row))
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {line}: a quote (") is not closed, or a cell is too long. Correct it.'
        ) from None
    return cells, lines


def _swallows_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(separator) >= len(row) - 1 and re.search(r"\d", line) for line in later_lines)


def _read_workbook(data: bytes, path: Path, sheet: str | None) -> Rows:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if not any(member.filename.startswith("xl/") for member in members):
            raise InputError(
                f"{path}: this is an .ods file, or a zip archive of several. Unpack it, or save it as .xlsx or CSV."
            )
        if sum(member.file_size for member in members) > 5e6 * MAX_MB:
            raise _too_large(path)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
            filled = {
                page.title: _holds_series(page.iter_rows(max_row=200, values_only=True)) for page in book.worksheets
            }
            title = _choose_sheet(filled, sheet, path)
            cells, size = [], 0
            for row in book[title].iter_rows(values_only=True):
                cells.append(tuple(map(_text, row)))
                size += len(row)
                if size > MAX_CELLS or len(cells) > MAX_ROWS:
                    raise _too_large(path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{path}: the workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from None
    return Rows(cells, list(range(1, len(cells) + 1)), f"sheet '{title}' of a workbook", workbook=True)


def _holds_series(rows: Iterator[tuple[object, ...]]) -> bool:
    return sum(any(re.match(r"-?\d", str(value)) for value in row) for row in rows) >= 4


def _choose_sheet(filled: dict[str, bool], sheet: str | None, path: Path) -> str:
    titles = list(filled)
    if sheet is not None:
        if found := Headings(titles).find(sheet):
            return titles[found[0]]
        raise InputError(f"{path}: there is no sheet '{sheet}'. {suggest(sheet, titles)}")
    candidates = [title for title in titles if filled[title]] or titles[:1]
    if len(candidates) > 1:
        raise InputError(f"{path}: several sheets hold numbers ({listing(candidates)}). Set `sheet` to one of them.")
    return candidates[0]


def _text(value: object) -> str:
    if value is None or isinstance(value, bool | str):
        return "" if value is None else str(value)
    if isinstance(value, int | float | Decimal):
        return Typed(value)
    # Excel keeps times as fractions of a day, which drift by microseconds, and shows 24:00 as a day in 1900.
    if isinstance(value, time):
        value = datetime.combine(date.min, value, None) - datetime.min
    elif isinstance(value, datetime) and not value.tzinfo and value < datetime(1900, 1, 2):
        value = max(value - datetime(1899, 12, 31), timedelta(0))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return str(value)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
        "Remove what the study does not use."
    )
