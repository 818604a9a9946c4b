"""A rough estimate of a search's time and memory, from the size of its study alone.

The coefficients are fitted to whole-year studies like those of docs/performance.md. How many sites pay is not known
beforehand, and time grows with the cube of that, so the estimate is a range and says what it assumes.
"""

import psutil

from sstplan.planning.aggregation import stages
from sstplan.planning.aggregation.sequence import is_large
from sstplan.planning.model.features import has_period_rows, services_of
from sstplan.study.planning.study import Study

IDLE_BYTES, IDLE_SECONDS = 300e6, 2.0
BYTES_A_CELL, KEPT_BYTES_A_CELL = 110, 8
"""What sizing holds for each cell of a stage, and what the results hold for each cell of a year."""
BYTES_A_DEVICE, BYTES_A_PAIR = 2_300, 130
"""What sizing holds in each step for each unit, service of a unit, meter or new plant, and for each pair of those."""
USABLE_MEMORY = 0.7
"""A search takes no stages that would fill more than this share of the machine's memory."""
SECONDS_A_STEP, SECONDS_A_CELL = 5e-5, 3e-6
"""One core's time for each step and cell of a year."""
USUAL_STAGES, USUAL_UNITS, SLOWEST = 3, 10, 5
BACKUP_SLOWER = 5
"""Backup needs more stages, more nodes and a second search."""


def sizing_bytes(study: Study, units: int, stage_count: int) -> float:
    """Return about how much memory a search needs while it sizes so many units in so many stages."""
    days, futures = study.profiles.days, len(study.futures)
    steps, cells = len(days.labels) * days.steps, len(days.labels) * study.cells_per_day
    devices = units * (1 + len(services_of(study))) + has_period_rows(study) + len(study.plants)
    stage = BYTES_A_CELL * cells + steps * (BYTES_A_DEVICE * devices + BYTES_A_PAIR * devices**2)
    return IDLE_BYTES + futures * (stage_count * stage + study.life.years * KEPT_BYTES_A_CELL * cells)


def most_stages(study: Study, units: int) -> int:
    """Return in how many stages this machine can size so many units, and at least 1."""
    room = USABLE_MEMORY * psutil.virtual_memory().total
    return max(sum(sizing_bytes(study, units, count + 1) <= room for count in range(study.life.years)), 1)


def describe_effort(study: Study) -> str:
    """Return, in words, about how long the search takes on one core and how much memory it needs."""
    days, years = study.profiles.days, study.life.years
    steps, cells = len(days.labels) * days.steps * (1 + len(services_of(study))), len(days.labels) * study.cells_per_day
    seconds = IDLE_SECONDS + len(study.futures) * years * (SECONDS_A_STEP * steps + SECONDS_A_CELL * cells)
    seconds *= BACKUP_SLOWER if study.backup else 1
    few = min(max(len(stages.fewest_stages(study)), USUAL_STAGES), years)
    buses = len({each.bus for each in study.candidates})
    units = min(buses, USUAL_UNITS)
    usual = sizing_bytes(study, units, few if is_large(study) and not study.expansions else years)
    most = sizing_bytes(study, units, years)
    times = f"{_duration(seconds / 2)} to {_duration(SLOWEST * seconds)} on one core"
    worst = f", or up to {most / 1e9:.1f} GB if the gap needs every year sized at once" * (most > 1.2 * usual)
    crowded = f"; far longer if storage pays at over {USUAL_UNITS} buses" * (buses > USUAL_UNITS)
    return f"at a gap of 0.01, {times} and about {usual / 1e9:.1f} GB{worst}{crowded}"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6_000 else f"{seconds / 3600:.0f} h"
