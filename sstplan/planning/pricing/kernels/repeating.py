"""The best schedule of a group of several scenarios, each of which must end as it starts.

The master could price that for one scenario, but not for dozens. So here each finds its own price, by tangents.
"""

from sstplan.arrays import Floats
from sstplan.planning.pricing.kernels.arrays import CAPACITY, FAR, FIRST_ROW, POWER, REVENUE, Master, Pieces, Store
from sstplan.planning.pricing.kernels.programme import add_tangent, best_schedule
from sstplan.solvers.compiled import inner

MOST_RUNS = 40
FIRST_STRIDE = 0.02
"""Of the spread in prices."""
TRIAL, SPENDING, SAVING, TOLLS = range(4)


@inner
def _fill_tolls(store: Store, master: Master, scenario: int, end_price: float, tolls: Floats) -> None:
    rows = len(tolls)
    for row in range(rows - 1):
        tolls[row] = master.query[row] * store.share[scenario]
    tolls[rows - 1] = end_price


@inner
def repeating_schedule(store: Store, pieces: Pieces, master: Master, group: int, gap: float, total: Floats) -> float:
    """Fill in `total`, which comes with its power and capacity. Returns by how much the best could be worth more."""
    trials, rows, open_by = master.trials, len(master.query), 0.0
    trials[TRIAL, POWER], trials[TRIAL, CAPACITY], total[REVENUE], last = (
        total[POWER],
        total[CAPACITY],
        0,
        len(total) - 1,
    )
    tolls = trials[TOLLS][:rows]
    for row in range(rows):
        total[FIRST_ROW + row] = 0
    for scenario in range(store.starts[group], store.starts[group + 1]):
        share, price = store.share[scenario], master.ends[0, scenario]
        stride, bound, value, mix = FIRST_STRIDE * store.spread[group] * share, FAR, 0.0, 0.0
        spending = saving = -FAR  # What the latest schedules that end lower and higher than they start are worth.
        spent = saved = 0.0
        for _ in range(MOST_RUNS):
            _fill_tolls(store, master, scenario, price, tolls)
            best_schedule(store, pieces, scenario, master.limits, tolls, 0, trials[TRIAL])
            worth, used = trials[TRIAL, REVENUE], trials[TRIAL, last]
            for row in range(rows - 1):
                worth -= tolls[row] * trials[TRIAL, FIRST_ROW + row]
            if worth - price * used < bound:
                bound, master.ends[0, scenario] = worth - price * used, price
            for k in range(last):
                trials[SPENDING if used > 0 else SAVING, k] = trials[TRIAL, k]
            spending, spent, saving, saved = (
                (worth, used, saving, saved) if used > 0 else (spending, spent, worth, -used)
            )
            if abs(used) < 1e-11:
                value, mix = worth, 1.0 * (used > 0)
                break
            if spending > -FAR and saving > -FAR:
                mix = saved / (spent + saved)
                value, price = mix * spending + (1 - mix) * saving, (spending - saving) / (spent + saved)
                if bound - value <= gap * share:
                    break
            else:
                price, stride = price + (stride if used > 0 else -stride), 4 * stride
        open_by += bound - value
        total[REVENUE] += mix * trials[SPENDING, REVENUE] + (1 - mix) * trials[SAVING, REVENUE]
        for k in range(FIRST_ROW, last):
            total[k] += share * (mix * trials[SPENDING, k] + (1 - mix) * trials[SAVING, k])
    return open_by


@inner
def add_tangents(store: Store, pieces: Pieces, master: Master, group: int, tangent: Floats) -> None:
    """At the master's query and the best end prices. A shut window gets the price that its dearest scenario needs."""
    rows, limits, trial = len(master.query), master.limits, master.trials[TRIAL]
    tolls = master.trials[TOLLS][:rows]
    for row in range(rows - 1):
        master.query[row] = max(master.query[row], 0.0) if limits[row] > 0 else 0.0
    for scenario in range(store.starts[group], store.starts[group + 1]):
        _fill_tolls(store, master, scenario, master.ends[1, scenario], tolls)
        best_schedule(store, pieces, scenario, limits, tolls, 0, trial)
        add_tangent(store, pieces.ranges[0], scenario, limits, tolls, tangent)
        for row in range(rows - 1):
            if limits[row] <= 0:
                tangent[row] -= tolls[row] * store.allowed[row]
                master.query[row] = max(master.query[row], tolls[row] / store.share[scenario])
    for row in range(rows - 1):
        tangent[row] += master.query[row] * store.allowed[row] * (limits[row] <= 0)
