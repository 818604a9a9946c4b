"""What a replay needs of the days without storage."""

from collections.abc import Sequence

import numpy as np

from sstplan.assessment.replay.cache import Cache
from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.totals import totals_of_ledger
from sstplan.assessment.replay.year import BaselineYear
from sstplan.parallel.workers import Workers
from sstplan.planning.evaluation.baselines import Baselines, solve_baselines
from sstplan.planning.model.features import meters_of
from sstplan.planning.model.system import System
from sstplan.study.planning.scenarios import Scenarios

Baseline = list[list[BaselineYear]]
"""It has an entry for each future and year. Years that are alike share an entry."""


def baseline_of(setting: Setting, workers: Workers, cache: Cache, known: Sequence[Baselines]) -> Baseline:
    """Return every day of the series without storage: any `known` ones of a plan that suit, or else new ones.

    Raises `InputError`, naming the day and the cause, if one is infeasible or its profit has no limit.
    """
    scenarios, years = Scenarios.of(setting.study, setting.days), setting.study.life.years
    if (solved := next((each for each in known if each.suit(scenarios)), None)) is None:
        no_day = np.zeros(len(setting.days.labels), dtype=bool)
        solved = solve_baselines(System(scenarios, setting.scale), "auto", no_day, workers, cache.results)
    distinct = {
        each: BaselineYear(
            totals_of_ledger(each.ledger, setting.days.step_hours),
            each.ledger.traded,
            each.ledger.supplied_mwh,
            {meter.name: each.ledger.system[meter.name] for meter in meters_of(setting.study)},
            each.clearing,
        )
        for each in set(solved.years)
    }
    return [
        [distinct[each] for each in solved.years[first : first + years]] for first in range(0, len(solved.years), years)
    ]
