"""How a replay's batteries are run: what their operator foresees, and how many days it schedules at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sstplan.arrays import Floats
from sstplan.assessment.replay.forecast import PERFECT, Forecast
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.planning.model.features import has_period_rows

LEAST_DAYS = 28
"""A shorter dated series is repeated within the year, so that the capacity falls in small steps."""
LINKED_DAYS, SEPARATE_DAYS = (28, 7), (14, 2)
"""Units on a price for wear are dispatched so many days at once, with at least so many more in view."""
MOST_DAYS_AHEAD = 28
SHORT_SERIES = 62
"""A series of up to so many days is dispatched at once, and its units may be rationed."""


@dataclass(frozen=True, eq=False)
class Practice:
    """How the batteries are run."""

    batteries: tuple[Battery, ...]
    peaks: Mapping[tuple[int, int], Sequence[Floats]]
    """The peaks that the operator aims at, by future, year and demand charge. Without foresight it has none."""
    metered: Mapping[tuple[int, int], Mapping[str, Floats]]
    """It expects the meters to read as planned on the days to come. Without those figures it takes the baseline's."""
    forecast: Forecast = PERFECT
    trace: bool = False

    @property
    def daily(self) -> bool:
        """Whether each day is dispatched by itself."""
        return self.forecast.imperfect or any(each.outlook is None for each in self.batteries)

    def days_at_once(self, setting: Setting) -> tuple[int, int]:
        """Return how many days of a horizon are kept, and how many more are seen beyond them."""
        if self.forecast.foresight_days:
            return 1, self.forecast.foresight_days - 1
        if any(each.outlook is None for each in self.batteries):
            return 1, 1
        kept, ahead = LINKED_DAYS if setting.study.linked else SEPARATE_DAYS
        hours = max((each.unit.energy_mwh / max(each.unit.power_mw, 1e-9) for each in self.batteries), default=0)
        ahead = min(max(ahead, math.ceil(hours / 8) + 1), MOST_DAYS_AHEAD)
        if self.daily:
            return 1, min(ahead, 1 + math.ceil(hours / 8))
        return (days_in_year(setting) if self.rations(setting) else kept), ahead

    def rations(self, setting: Setting) -> bool:
        """Return whether each year is one horizon, in which units are held to a number of cycles."""
        return setting.study.linked and not self.daily and len(setting.days.labels) <= SHORT_SERIES


def days_in_year(setting: Setting) -> int:
    """Return how many days are dispatched to stand for a year."""
    count = len(setting.days.labels)
    return count * (1 if has_period_rows(setting.study) else math.ceil(LEAST_DAYS / count))
