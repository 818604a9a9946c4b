"""One year of one future: how its batteries begin it, and what it comes to."""

from dataclasses import dataclass, field

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.assessment.replay.bidding import Record
from sstplan.assessment.replay.stress import Hour
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.wear import Residue
from sstplan.planning.evaluation.audit import StoredClearing

DEPTH_BINS = 10
REAL, CAUTIOUS = slice(0, 2), slice(2, 4)
"""A battery's wear: calendar and cycling, and both again if they are measured against the capacity left."""


@dataclass(frozen=True, eq=False)
class BaselineYear:
    """A year without storage. Arrays are by day."""

    totals: Floats
    traded: Floats
    """The output of each market's purchase and sale, by step."""
    supplied_mwh: Floats
    metered: dict[str, Floats]
    """What each meter reads, by step."""
    clearing: StoredClearing


@dataclass(frozen=True, eq=False)
class Carry:
    """What a battery takes over midnight."""

    stored: float = 0.0
    spent: Floats | None = None
    residue: Residue = field(default_factory=Residue)
    cautious_residue: Residue = field(default_factory=Residue)


@dataclass(frozen=True, eq=False)
class Start:
    """The batteries as a year begins."""

    wear: Floats
    in_service: Flags
    daily_wear: Floats
    """An estimate."""
    records: tuple[tuple[Record, ...], ...]
    carried: tuple[Carry, ...] | None = None
    """None if the year before is not known; a few days are then run in first."""


class Year:
    """Sums are over its 365 days, and the batteries' figures are per MWh of nameplate energy."""

    def __init__(self, start: Start, baseline: BaselineYear, services: int, outages: int) -> None:
        count = len(start.wear)
        self.start, self.carried, self.records = start, start.carried, list(start.records)
        self.change = np.zeros(baseline.totals.shape)
        """What the plan adds to the totals of each day of the series, times the days for which it stands."""
        self.traded = baseline.traded.copy()
        self.ages, self.wears = [0.0], [np.zeros((count, 4))]
        """The days gone by, and each battery's wear in them."""
        self.retired_at = np.full(count, np.inf)
        self.discharged, self.excess_loss, self.cycles, self.wear_bids = np.zeros((4, count))
        """The last is the price of throughput times the days for which it stood."""
        self.supplied_change = np.zeros(baseline.supplied_mwh.shape[1])
        """What the plan adds to the MWh of each supply."""
        self.depths = np.zeros((count, DEPTH_BINS))
        self.income = np.zeros((len(baseline.totals), services))
        """What each paid service earns on each day of the series, times the days for which it stands."""
        self.survived = np.zeros(outages)
        """Each length of outage has an entry, which sums each day's share of such outages that are survived."""
        self.charging_cost, self.variable_om, self.solves, self.loosened_days = 0.0, 0.0, 0, 0
        self.stressed: list[Hour] = []
        self.trace: list[tuple[np.ndarray, Floats, Floats]] = []
        """If asked for: days of the series, the days for which each stands, and the batteries' steps in them."""

    @property
    def wear(self) -> Floats:
        """In all, by now."""
        return self.start.wear + self.wears[-1]

    @property
    def in_service(self) -> Flags:
        return self.start.in_service & np.isinf(self.retired_at)

    @property
    def days_in_service(self) -> Floats:
        return np.minimum(self.retired_at, DAYS_PER_YEAR) * self.start.in_service
