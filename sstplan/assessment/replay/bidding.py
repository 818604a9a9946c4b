"""The prices on which a unit with yearly limits is run: one for throughput, and one for holding charge.

Wear costs the capacity that later years would have used, and a share of what is left before the end of life. That
share's price is set so that the unit just lasts as planned. Discounting makes it dearer in later years, so early ones
wear more. The plan says how throughput answers to a price, and the unit's record corrects it.

On a short series that answer comes in steps, since the same few days return all year, and no price spends the life
evenly. There the unit is rationed instead, and the price is what its last cycle earns.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology, Wear
from sstplan.planning.plan import Plan, Unit
from sstplan.study.planning.study import Study

SPARE = 0.002
"""Of the fade that is still allowed. It is aimed short of, since wear is known only afterwards."""
LEAST_MARGIN = 0.1
"""Of the price. The plan's throughput can hang on it more steeply than real days allow."""
SCARCITIES = np.append(0, np.geomspace(1e-4, 1e3, 281))
"""The prices of lasting that are tried, as multiples of a typical one."""
DEEP = 0.8
BELOW_WARRANTY = 0.98
"""At a warranty's own price the last cycle earns nothing, and so does every cycle if all days are alike."""
WORN_OUT = 1e-3
"""A plan that ends this near to the end of life was held back by it."""
RATION_SPARE = 2e-4
"""A rationed unit spares only this share, since its year is run again until its wear is as expected."""


class Bid(NamedTuple):
    throughput: float
    holding: float
    """Per MWh through the cells, and per MWh held for a day."""
    cycles: float
    """What the plan expects in a day at that price."""
    rationed: bool = False
    """Whether the unit is also held to those cycles, and to its plan's mean state of charge."""


class Record(NamedTuple):
    """Sums over some days that a unit has run."""

    days: float
    cycles: float
    expected_cycles: float
    cycle_wear: float
    idle_wear: float
    soc: float


@dataclass(frozen=True, eq=False)
class Outlook:
    """What the plan expects of a unit. Arrays are by year of the project."""

    technology: Technology
    last_year: int
    discount: Floats
    cycles: Floats
    """In a day."""
    price: Floats
    margin: Floats
    """Per MWh of throughput: its price, and what it earns on average beyond that."""
    capacity_worth: Floats
    soc: float
    wear_per_cycle: float
    kept_capacity: float | None
    """What must be left after its last year, if its end of life, firm power or backup held the plan back."""
    repeating: bool
    """On prepared days. Their throughput answers too steeply to a price for wear to be moved between years on a guess,
    so the price of lasting keeps the course that it has in the plan."""

    @classmethod
    def of(cls, plan: Plan, unit: Unit, technology: Technology, study: Study) -> "Outlook":
        table, years = plan.tables["capacity"], np.arange(1, study.life.years + 1)
        own, energy = unit.rows_of(table), table["capacity_mwh"] / table["capacity"]
        moved = (2 * table["cycles"] * energy).groupby(table["year"]).sum()
        earned = plan.tables["income"].groupby("year")["income"].sum()[moved.index] / np.maximum(moved, 1e-9)
        cycles, price, worth = (
            np.interp(years, own["year"], own[key])
            for key in ("cycles", "wear_price_per_mwh", "capacity_worth_per_mwh_day")
        )
        price = price * technology.efficiency / 2
        margin = np.maximum(np.interp(years, moved.index, earned) - price, LEAST_MARGIN * price + 1e-9)
        counted = plan.details["strategy"]["wear_per_cycle"].get(unit.technology)
        wear = counted if counted and technology.cycle_fade(1.0) else technology.cycle_wear(DEEP) / DEEP
        last = min(unit.last_year or len(years), len(years))
        counted_on = study.firm or study.backup
        held_back = counted_on or unit.remaining_capacity <= technology.end_of_life + WORN_OUT
        # What is only paid for, and not required, is not worth more rest than the plan gave it.
        faster = 1.0 if study.needs_storage else _faster_than_planned(technology, plan)
        left = 1 - faster * (1 - unit.remaining_capacity) if counted_on else 0
        kept = max(left, technology.end_of_life) if held_back else None
        by_year = study.finance.discount_factors, cycles / DAYS_PER_YEAR, price, margin, worth
        return cls(technology, last, *by_year, unit.soc, wear, kept, not study.profiles.dated)

    def recent(self, records: tuple[Record, ...], year: int) -> Record:
        """The last year's, per day. Where the unit has not run that long, the plan stands in."""
        days = np.array([each.days for each in records])
        kept = np.clip((DAYS_PER_YEAR - (days[::-1].cumsum()[::-1] - days)) / days, 0, 1)
        cycles, idle = float(self.cycles[year]), self.technology.idle_wear(self.soc)
        planned = np.array([1, cycles, cycles, cycles * self.wear_per_cycle, idle, self.soc])
        total = kept @ np.reshape(records, (-1, len(planned))) + planned * max(DAYS_PER_YEAR - kept @ days, 1)
        return Record(*(total / total[0]).tolist())

    def bid(self, year: int, day: float, wear: Wear, records: tuple[Record, ...], may_ration: bool = False) -> Bid:
        """Return the bid of a unit with this wear, `day` days into the year."""
        technology, seen = self.technology, self.recent(records, year)
        years = np.arange(year, max(self.last_year, year + 1))
        days, discount = DAYS_PER_YEAR - day * (years == year), self.discount[years]
        per_cycle = seen.cycle_wear / seen.cycles if seen.cycles > 1e-9 else self.wear_per_cycle
        bias = float(np.clip(seen.cycles / max(seen.expected_cycles, 1e-9), 0.2, 5))
        ages, costs = np.append(days.cumsum() - days / 2, days.sum()), []
        for start, rate, power in zip(
            wear, (seen.idle_wear, seen.cycle_wear), (technology.idle_exponent, technology.cycle_exponent), strict=True
        ):
            fade = power * np.maximum(start + rate * ages, 1e-12) ** (power - 1)
            lost = discount * days * self.capacity_worth[years] * fade[:-1]
            costs.append((fade[-1], lost[::-1].cumsum()[::-1] - lost / 2))
        (idle_end, idle_later), (cycle_end, cycle_later) = costs

        later, lasting = per_cycle / 2 * cycle_later / discount, per_cycle / 2 * cycle_end / discount
        slope = (technology.idle_wear(seen.soc + 0.05) - technology.idle_wear(max(seen.soc - 0.05, 0))) / min(
            0.1, seen.soc + 0.05
        )
        holding = max(slope, 0) / discount[0]
        if may_ration and self.kept_capacity and year < self.last_year and per_cycle * self.cycles[year] > 0:
            aim = self.kept_capacity + RATION_SPARE * (float(technology.capacity_left(*wear)) - self.kept_capacity)
            share = self._cycling_left(wear, seen.idle_wear * days.sum(), aim) / (per_cycle * self.cycles[years] @ days)
            price = min(later[0], self.price[year])
            return Bid(float(price), float(holding * idle_later[0]), float(share * self.cycles[year]), True)
        if self.repeating and (planned := np.maximum(self.price[years] - later, 0)).any():
            lasting = (planned / planned.mean() + LEAST_MARGIN) * lasting.mean()

        def outcome(scarcity: Floats) -> tuple[Floats, Floats]:
            price = np.maximum(later + scarcity * lasting, self._warranty_price(years, bias))
            return price, self.cycles[years] * np.exp(np.minimum((self.price[years] - price) / self.margin[years], 1))

        scarcity = 0.0
        if year < self.last_year and per_cycle > 0:
            tried = (
                SCARCITIES * 2 * (discount @ (self.price + self.margin)[years]) / (len(years) * per_cycle * cycle_end)
            )
            cycling = wear.cycling + per_cycle * bias * outcome(tried[:, None])[1] @ days
            left = technology.capacity_left(wear.idle + seen.idle_wear * days.sum(), cycling)
            aim = technology.end_of_life + SPARE * (float(technology.capacity_left(*wear)) - technology.end_of_life)
            scarcity = float(np.interp(aim, left, tried)) if left[-1] >= aim else 0.0
        price, cycles = outcome(np.array(scarcity))
        return Bid(float(price[0]), holding * float(scarcity * idle_end + idle_later[0]), float(cycles[0]))

    def _cycling_left(self, wear: Wear, more_idle: float, capacity: float) -> float:
        """Return the wear by cycling that would take a unit down to this capacity, beside so much more by age."""
        room = float(self.technology.capacity_left(wear.idle + more_idle, 0.0)) - capacity
        return max(float(max(room, 0) ** (1 / self.technology.cycle_exponent)) - wear.cycling, 0)

    def _warranty_price(self, years: np.ndarray, bias: float) -> Floats:
        most = (self.technology.warranty_cycles_per_year or np.inf) / DAYS_PER_YEAR
        with np.errstate(divide="ignore"):
            price = self.price[years] + self.margin[years] * np.log(bias * self.cycles[years] / most)
        return np.maximum(BELOW_WARRANTY * price, 0)

    def will_last(self, year: int, day: float, wear: Wear) -> bool:
        """Whether a unit with this wear would, if it only rested from then on."""
        days = DAYS_PER_YEAR * (self.last_year - year) - day
        least = float(self.technology.idle_wear(np.linspace(0.02, 1, 50)).min())
        return days < -1e-6 or bool(
            self.technology.capacity_left(wear.idle + least * max(days, 0), wear.cycling) >= self.technology.end_of_life
        )

    def cycles_left(self, year: int, day: float, wear: Wear, records: tuple[Record, ...]) -> float:
        """Before it would fail to last, if it ages as it has."""
        technology, seen, days = (
            self.technology,
            self.recent(records, year),
            DAYS_PER_YEAR * (self.last_year - year) - day,
        )
        if days <= 0 or seen.cycle_wear <= 0 or not self.will_last(year, day, wear):
            return np.inf
        left = self._cycling_left(wear, seen.idle_wear * min(days, 60), technology.end_of_life)
        return left * seen.cycles / seen.cycle_wear


def _faster_than_planned(technology: Technology, plan: Plan) -> float:
    """Return how many times as fast the technology ages as the plan had it, and at least 1."""
    curves: dict[str, Any] = {
        key: tuple(plan.details["technologies"][technology.name][key]) for key in ("idle", "cycle")
    }
    planned, now = (each.idle_fade(0.5) + each.cycle_fade(DEEP) for each in (replace(technology, **curves), technology))
    return max(now / planned, 1.0) if planned > 0 else 1.0
