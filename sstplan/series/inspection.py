"""An account of how a series file is read, before any conversion."""

from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.series.dated import DatedFile, dated_layout, read_dated
from sstplan.series.prepared import PreparedFile, read_prepared
from sstplan.series.settings import Log, Reading
from sstplan.series.table import read_table
from sstplan.series.units import heading_unit
from sstplan.series.years import with_dates
from sstplan.series.zones import find_zone, moment, show

_GAPS_SHOWN = 20


def inspect_series(path: Path, reading: Reading, column: str | None = None) -> dict[str, Any]:
    """A JSON-able account of one column, or of each under `columns`, where one that cannot be read has a `problem`."""
    log = Log()
    if reading.timezone is not None:
        find_zone(reading.timezone)
    table = with_dates(read_table(path, reading, log))
    chosen = None if column is None else table.require(column)
    layout = dated_layout(table)
    file = read_dated(table, layout, log) if layout else read_prepared(table, log)
    account = _describe_times(file)
    if chosen is not None:
        account |= _describe_column(file, chosen, log)
    else:
        account["columns"] = []
        for index, name in enumerate(table.names):
            if name and index not in file.time_columns:
                try:
                    account["columns"].append(_describe_column(file, index, log))
                except InputError as error:
                    problem = str(error).removeprefix(str(path)).lstrip(",: ")
                    account["columns"].append({"column": name, "problem": problem})
        account |= account["columns"][0] if len(account["columns"]) == 1 else {}
    return account | {"notes": log.notes, "warnings": log.warnings}


def _describe_times(file: DatedFile | PreparedFile) -> dict[str, Any]:
    if isinstance(file, PreparedFile):
        return {
            "kind": "prepared days",
            "rows": file.rows.size,
            "step_minutes": file.step_minutes,
            "start": None,
            "days": list(file.labels),
            "weights": file.weights.tolist(),
        }
    line = file.timeline
    return {
        "kind": "dated series",
        "rows": len(line.rows),
        "step_minutes": line.step,
        "start": None if file.yearless else moment(line.starts[0], UTC).isoformat(),
        "end": None if file.yearless else moment(line.starts[-1] + line.step * line.spans[-1], UTC).isoformat(),
        "timezone": line.zone and str(line.zone),
    }


def _describe_column(file: DatedFile | PreparedFile, column: int, log: Log) -> dict[str, Any]:
    unit = heading_unit(file.table, column)
    values = file.values(column, log, unit) if isinstance(file, DatedFile) else file.values(column, log)
    account = {
        "column": file.table.names[column],
        "unit": unit,
        "sum": float(f"{np.nansum(values):.14g}"),
        "min": float(np.nanmin(values)),
        "max": float(np.nanmax(values)),
        "blank": int(np.isnan(values).sum()),
    }
    return account | _describe_gaps(file, column, values, log) if isinstance(file, DatedFile) else account


def _describe_gaps(file: DatedFile, column: int, values: Floats, log: Log) -> dict[str, Any]:
    series = file.series(column, values, log)
    firsts, lengths = series.gaps()
    starts, hours = series.start + firsts * series.step, lengths * series.step / 60
    if starts.size:
        log.warn(
            f"{file.table.path.name}: {file.table.title(column)} lacks {hours.sum():g} h; the longest gap is "
            f"{hours.max():g} h from {show(starts[hours.argmax()], series.zone)}. A study needs `fill_gaps_hours`."
        )
    gaps = zip(starts[:_GAPS_SHOWN], hours.tolist(), strict=False)
    return {
        "gap_hours": float(hours.sum()),
        "gaps": [{"start": moment(start, UTC).isoformat(), "hours": length} for start, length in gaps],
    }
