"""A rough estimate of a search's time and memory, from the size of its study alone.

The coefficients are fitted to the studies of docs/performance.md. How many sites pay is not known beforehand, and time
grows with the cube of that, so the estimate is a range.
"""

from sstplan.planning.aggregation import stages
from sstplan.planning.aggregation.sequence import is_large
from sstplan.study.planning.study import Study

IDLE_BYTES, IDLE_SECONDS = 300e6, 2.0
BYTES_A_STEP, BYTES_A_CELL, KEPT_BYTES_A_CELL = 6_000, 190, 8
"""What sizing holds for each step and cell of a stage, and what the results hold for each cell of a year."""
SECONDS_A_STEP, SECONDS_A_CELL = 5e-5, 3e-6
"""One core's time for each step and cell of a year."""
PER_RESERVE = 1.0
"""Each reserve adds this many times what a step costs without any."""
USUAL_STAGES, SLOWEST = 3, 5


def describe_effort(study: Study) -> str:
    """Return, in words, about how long the search takes on one core and how much memory it needs."""
    days, years = study.profiles.days, len(study.futures) * study.life.years
    steps, cells = (
        len(days.labels) * days.steps * (1 + PER_RESERVE * len(study.reserves)),
        len(days.labels) * study.cells_per_day,
    )
    seconds = IDLE_SECONDS + years * (SECONDS_A_STEP * steps + SECONDS_A_CELL * cells)
    few = min(max(len(stages.fewest_stages(study)), USUAL_STAGES), study.life.years)
    usual, most = (
        IDLE_BYTES + count * (BYTES_A_STEP * steps + BYTES_A_CELL * cells) + years * KEPT_BYTES_A_CELL * cells
        for count in (few * len(study.futures) if is_large(study) and not study.upgrades else years, years)
    )
    times = f"{_duration(seconds / 2)} to {_duration(SLOWEST * seconds)} on one core"
    worst = f", or up to {most / 1e9:.1f} GB if the gap needs every year sized at once" * (most > 1.2 * usual)
    return f"at a gap of 0.01, {times} and about {usual / 1e9:.1f} GB{worst}"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6_000 else f"{seconds / 3600:.0f} h"
