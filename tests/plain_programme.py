"""A small dated site as one linear programme over every step of every year, written without the planner's code.

The site buys from a market of limited size and from a dearer generator of last resort, lost load. Its battery has a
yearly limit on its mean state of charge and on its cycles, and fades with both.
"""

from dataclasses import dataclass

import numpy as np
from replay.support import dated
from scipy import sparse
from scipy.optimize import linprog
from studies import write_study

import sstplan

YEARS, DAYS, STEPS, HOURS = 6, 8, 4, 6
DISCOUNT, EFFICIENCY, END_OF_LIFE = 0.08, 0.92, 0.7
IDLE, CYCLE = (0.0, 6e-5, 1e-5), (1e-4, 1.5e-4)
PER_MWH, PER_MW, LOST_LOAD, IMPORT_MW, EXPORT_MW = 45e3, 20e3, 300.0, 62.0, 4.0


@dataclass
class Site:
    load: np.ndarray
    price: np.ndarray
    demand_growth: float
    price_growth: float

    @classmethod
    def drawn(cls, seed, demand_growth, price_growth=0.0):
        rng, shape = np.random.default_rng(seed), np.array([0.35, 0.7, 1.0, 0.55])
        load, price = (scale * shape * rng.uniform(0.6, 1.2, (DAYS, STEPS)) for scale in (50, 110))
        return cls(load.round(3), price.round(3), demand_growth, price_growth)

    def study(self, folder, **storage):
        columns = {"load": self.load, "price": self.price}
        technology = {"energy_cost_per_kwh": PER_MWH / 1000, "power_cost_per_kw": PER_MW / 1000}
        technology |= {"efficiency": EFFICIENCY, "end_of_life": END_OF_LIFE, "idle": IDLE, "cycle": CYCLE}
        market = {"price": "price", "import_limit_mw": IMPORT_MW, "export_limit_mw": EXPORT_MW}
        file = write_study(
            folder,
            columns,
            network={"value_of_lost_load": LOST_LOAD},
            demand={"profile": "load", "growth": self.demand_growth},
            markets=[market | {"growth": self.price_growth}],
            storage={"technologies": ["X"], "life_years": YEARS, "discount_rate": DISCOUNT, **storage},
            technologies={"X": technology},
        )
        return sstplan.load_study(dated(file, '"all"', **columns))

    def least_cost(self, unit, wear_per_cycle, sized=False):
        """Return the least daily cost with this unit's strategy, and with its sizes too if `sized`."""
        year, steps = np.arange(YEARS), DAYS * STEPS
        discount = (1 + DISCOUNT) ** -(year + 1.0)
        cycles, idle = unit.dod[0] * unit.taper**year, np.polyval(IDLE, unit.soc)
        fade_in_year = 365 * (idle + wear_per_cycle * cycles)
        capacity = 1 - (fade_in_year.cumsum() - fade_in_year / 2)
        assert 1 - fade_in_year.sum() >= END_OF_LIFE - 1e-9

        # Variables: the energy and the power, then by year and step the charge, discharge, content, trade and shedding.
        def by_year(values):
            return np.repeat(values, steps)[:, None]

        each, none = sparse.eye_array(YEARS * steps), sparse.csr_array((YEARS * steps, YEARS * steps))
        before = sparse.kron(sparse.eye_array(YEARS), np.roll(np.eye(steps), 1, axis=0))
        total, nil = sparse.kron(sparse.eye_array(YEARS), np.ones((1, steps))), np.zeros((YEARS * steps, 1))
        throughput = [HOURS * EFFICIENCY * total, HOURS / EFFICIENCY * total]
        equal = [
            [nil, nil, -each, each, none, each, each],
            [nil, nil, -HOURS * EFFICIENCY * each, HOURS / EFFICIENCY * each, each - before, none, none],
        ]
        below = [
            [nil, nil - 1, each, None, None, none, none],
            [nil, nil - 1, None, each, None, None, None],
            [-by_year(capacity), None, None, None, each, None, None],
            [np.full((YEARS, 1), -unit.soc), None, None, None, total / steps, None, None],
            [-2 * DAYS * cycles[:, None], None, *throughput, None, None, None],
            [-np.ones((1, 1)), np.ones((1, 1)), None, None, None, None, None],
        ]
        demand = np.outer((1 + self.demand_growth) ** year, self.load).ravel()
        price = np.outer((1 + self.price_growth) ** year, self.price).ravel()
        weight = by_year(discount / discount.sum()).ravel() * HOURS / DAYS
        capital = np.array([PER_MWH, PER_MW]) / (365 * discount.sum())
        sizes = [(size, size) if sized else (0, None) for size in (unit.energy_mwh, unit.power_mw)]
        ranges = [(0, None)] * (3 * len(demand)) + [(-EXPORT_MW, IMPORT_MW)] * len(demand) + [(0, mw) for mw in demand]
        below = sparse.block_array(
            [[each if each is None else sparse.csr_array(each) for each in row] for row in below]
        )
        solved = linprog(
            np.concatenate([capital, np.zeros(3 * len(demand)), weight * price, weight * LOST_LOAD]),
            below,
            np.zeros(below.shape[0]),
            sparse.block_array([list(map(sparse.csr_array, row)) for row in equal]),
            np.append(demand, 0 * demand),
            sizes + ranges,
        )
        assert solved.success
        return solved.fun
