"""Tables whose cells already have types: pandas frames and Parquet files."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sstplan.errors import InputError


def read_parquet(data: bytes, path: Path, most_rows: int, most_cells: int) -> Any:
    """A frame, or None if it would be too large."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{path}: a Parquet file needs pyarrow. Install the extra: pip install '.[parquet]' in sstplan's folder. "
            "Or save it as CSV."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        return file.read().to_pandas() if rows <= most_rows and rows * columns <= most_cells else None
    except (pyarrow.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: this Parquet file cannot be read ({error}). Get it again, or save it as CSV."
        ) from None


def columns_of(frame: Any, path: Path) -> Iterator[tuple[str, list[object], str | None]]:
    """The name, values and named time zone of each column. An index that only numbers the rows is not one."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"{path}: a {type(frame).__name__} is not a pandas DataFrame or Series. Convert it to one.")
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    index = [(each.name or "index", each.to_series()) for each in levels if each.name or each.dtype.kind not in "iu"]
    for name, column in (*index, *frame.items()):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        zone = getattr(column.dtype, "tz", None)
        yield (
            " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name),
            column.astype(object).where(column.notna(), None).tolist(),
            getattr(zone, "key", None) or getattr(zone, "zone", None),
        )
