"""A cap on the emissions of every year, in every future."""

from collections.abc import Iterator

import numpy as np

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import InputError
from sstplan.planning.model.period_rows import YearRows
from sstplan.planning.model.rows import Meter
from sstplan.study.planning.study import Study

METER = "emissions_tonnes_per_hour"


def joins_days(study: Study) -> bool:
    return study.max_tonnes_per_year is not None


def meters(study: Study) -> Iterator[Meter]:
    if joins_days(study):
        yield Meter(METER, {row: each.tonnes_per_mwh for row, each in enumerate(study.supplies) if each.tonnes_per_mwh})


def add_rows(year: YearRows) -> None:
    if (cap := year.study.max_tonnes_per_year) is None:
        return
    days = year.scenarios.days
    hours = np.outer(DAYS_PER_YEAR * days.weights / days.weights.sum(), np.full(days.steps, days.step_hours))
    _refuse_cap_below_must_run(year, hours, cap)
    (emitted,) = year.totals({METER: hours}, np.zeros(hours.shape, dtype=np.intp), 1)
    year.at_most(emitted, cap)


def _refuse_cap_below_must_run(year: YearRows, hours: np.ndarray, cap: float) -> None:
    """Raise `InputError` if no dispatch can keep to the cap. All else can be shed."""
    (meter,) = meters(year.study)
    if year.scenarios.elsewhere is None and any(year.study.supplies[row].min_mw > 0 for row in meter.weights):
        least = float((meter.reading(year.scenarios.output_range_mw()[0]) * year.scenarios.laid_out(hours)).sum())
        if least > cap:
            raise InputError(
                f"{year.study.source}: emissions.max_tonnes_per_year: the generators emit {least:,.6g} t a year "
                "at their minimum output. Raise the cap, or set network.minimum_generation = false."
            )
