"""The days for which a plan's tables give every bus and branch."""

import numpy as np

from sstplan.arrays import Flags
from sstplan.study.planning.study import Study

MOST_NUMBERS = 1_000_000
"""Prices and flows in all, before days are left out."""
FEWEST_DAYS = 12


def shown_days(study: Study, full_tables: bool = False) -> Flags:
    """Return a flag for each day that is planned on. Only a network on the default days omits any."""
    days, network = study.profiles.days, study.network
    count, elements = len(days.labels), len(network.buses) + len(network.branches) + len(network.dc_lines)
    by_default = study.profiles.dated and "representative_days" not in study.settings["profiles"]
    if not full_tables and by_default and len(network.buses) > 1 and not study.billed_by_month:
        per_day = len(study.futures) * study.life.years * days.steps * elements
        count = min(max(MOST_NUMBERS // per_day, FEWEST_DAYS), count)
    return np.isin(np.arange(len(days.labels)), np.linspace(0, len(days.labels) - 1, count).round())
