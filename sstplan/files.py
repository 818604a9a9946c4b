"""Reading users' files within a size limit, and decoding their text."""

import codecs
from pathlib import Path

from sstplan.errors import InputError, suggest

MAX_FILE_MB = 500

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
