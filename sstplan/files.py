"""Reading users' files within a size limit, and the text of saved results."""

import codecs
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sstplan.errors import InputError, suggest
from sstplan.saving import settle

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

MAX_FILE_MB = 500
MAX_TABLE_MB = 5_000
"""A saved table has every step of every year of every future, and so can be far longer than any input."""
CELLS_AT_ONCE = 200_000
"""So many cells of a table are turned into text at a time, since text takes far more memory than numbers."""
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_mb: int = MAX_FILE_MB) -> bytes:
    """The content of a user's file."""
    try:
        if not path.exists():
            beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
            raise InputError(f"{path}: no such file. {suggest(path.name, beside) if beside else 'Check the path.'}")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the path of a file.")
        if path.stat().st_size > max_mb * 1e6:
            raise InputError(f"{path}: the file is over the limit of {max_mb} MB. Remove what the study does not use.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str]:
    """The text with Unix line ends, and the encoding used.

    A byte-order mark decides, then `encoding`. Otherwise UTF-16 is known by its zero bytes, and what is not UTF-8 is
    read as Windows-1252, which can only misread letters, never digits.
    """
    used = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _guess_encoding(data)
    try:
        text = data.decode(used)
    except LookupError:
        raise InputError(f"{path}: '{used}' is not an encoding. Use a name such as 'utf-8' or 'cp1250'.") from None
    except UnicodeError:
        raise InputError(f"{path}: the file is not {used} text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: the file holds binary data where text is expected. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), used


def read_text(path: Path, max_mb: int = MAX_FILE_MB) -> str:
    """The text of a user's file, whatever its byte-order mark and line ends."""
    return decode(read_bytes(path, max_mb), path)[0]


def _guess_encoding(data: bytes) -> str:
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in ("utf-8", "cp1252"):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def json_text(value: object) -> str:
    """Strict JSON, with null for what is infinite or not a number."""
    return json.dumps(_finite(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_saved(path: Path, newest_format: int) -> dict[str, Any]:
    """A JSON file that sstplan wrote."""
    settle(path.parent)
    try:
        saved = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}). Run the command that wrote it again.") from None
    if not isinstance(saved, dict) or not isinstance(saved.get("format"), int):
        raise InputError(f"{path}: there is no format number, so sstplan did not write this. Check the path.")
    if saved["format"] > newest_format:
        raise InputError(f"{path}: format {saved['format']} is from a later sstplan. Upgrade sstplan.")
    return saved


def csv_parts(frame: "pd.DataFrame") -> Iterator[str]:
    """Yield a table as CSV, a few rows at a time. Text that a spreadsheet would run gets a leading apostrophe."""
    yield _lines([",".join(map(_cell, frame.columns))])
    rows = max(CELLS_AT_ONCE // max(len(frame.columns), 1), 1)
    for first in range(0, len(frame), rows):
        yield _lines(_rows(frame.iloc[first : first + rows]))


def _lines(rows: Iterable[str]) -> str:
    return "\n".join(row or '""' for row in rows) + "\n"


def _rows(frame: "pd.DataFrame") -> Iterable[str]:
    import numpy as np

    cells, real = np.empty(frame.shape, dtype=object), (frame.dtypes == np.float64).to_numpy()
    cells[:, real] = _cells(frame.iloc[:, real].to_numpy(np.float64).ravel()).reshape(len(frame), real.sum())
    for number in np.flatnonzero(~real).tolist():
        cells[:, number] = _cells(frame.iloc[:, number])
    return map(",".join, cells.tolist())


def _cells(column: "pd.Series | np.ndarray") -> "np.ndarray":
    """Each value is written out once. Long tables repeat most of theirs, so this is much quicker than `to_csv`."""
    import numpy as np
    import pandas as pd

    codes, values = pd.factorize(column)
    texts = map(str if column.dtype.kind in "fiub" else _cell, values.tolist())
    return np.array([*texts, ""], dtype=object).take(codes)


def _cell(value: object) -> str:
    text = str(_as_text(value))
    return '"' + text.replace('"', '""') + '"' if any(each in text for each in ',"\r\n') else text


def _as_text(value: object) -> object:
    formula = isinstance(value, str) and (value.startswith(FORMULA_STARTS) or value.lstrip().startswith(FORMULA_STARTS))
    return f"'{value}" if formula else value


def read_saved_table(path: Path, text_columns: tuple[str, ...] = ()) -> "pd.DataFrame":
    """Return a table that `csv_parts` wrote. `text_columns` stay text even if they look like numbers."""
    import io

    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(read_text(path, MAX_TABLE_MB).encode()),
            dtype=dict.fromkeys(text_columns, str),
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
        )
    except ValueError as error:
        raise InputError(f"{path}: this table cannot be read ({error}). Run the command that wrote it again.") from None
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        if any(isinstance(each, str) and each.startswith("'") for each in frame[name].unique()):
            frame[name] = frame[name].map(lambda value: value.removeprefix("'") if isinstance(value, str) else value)
    return frame.rename(columns=lambda name: name.removeprefix("'"))
