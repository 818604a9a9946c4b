"""A plan as an investment. Capital is paid at the start of a year, and each year's cash at that year's end."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats

MOST_RETURN = 1e6


@dataclass(frozen=True, eq=False)
class CashFlow:
    """Arrays have one entry for each year of the life."""

    capital: Floats
    savings: Floats
    """In the system's running costs, so net of the energy that charging takes; with the income from services."""
    maintenance: Floats
    charging_cost: Floats
    """At the nodal prices. It is part of `savings`, and is kept for the levelised cost."""
    discharged_mwh: Floats
    discount_rate: float

    @property
    def capital_cost(self) -> float:
        return float(self.capital.sum())

    @property
    def present_capital(self) -> float:
        return float(self.capital @ (1 + self.discount_rate) ** -np.arange(len(self.capital), dtype=float))

    @property
    def net(self) -> Floats:
        """From year 0. What is built for a year is paid for as the one before ends."""
        return np.append(0, self.savings - self.maintenance) - np.append(self.capital, 0)

    def discounted(self, rate: float) -> Floats:
        return self.net * (1 + rate) ** -np.arange(len(self.net), dtype=float)

    @property
    def npv(self) -> float:
        return float(self.discounted(self.discount_rate).sum())

    @property
    def irr(self) -> float | None:
        """The rate at which the NPV is zero; None unless there is exactly one."""
        if self.capital_cost <= 0:
            return None
        roots = np.roots(self.net / self.capital_cost)
        growth = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 1e-9) & (roots.real < MOST_RETURN)]
        return float(growth[0] - 1) if len(growth) == 1 else None

    @property
    def payback_year(self) -> int | None:
        """The first year at whose end the undiscounted cash is positive and stays so; None if there is none."""
        if self.capital_cost <= 0:
            return None
        year = int(np.flatnonzero(np.cumsum(self.net) < -1e-9 * self.capital_cost).max(initial=0)) + 1
        return year if year < len(self.net) else None

    @property
    def levelised_cost_per_mwh(self) -> float | None:
        """The present value of capital, maintenance and charging, per discounted MWh discharged."""
        factors = (1 + self.discount_rate) ** -np.arange(1.0, len(self.net))
        delivered = float(factors @ self.discharged_mwh)
        spent = self.present_capital + float(factors @ (self.maintenance + self.charging_cost))
        return spent / delivered if delivered > 1e-9 else None

    def summary(self) -> dict[str, float | None]:
        keys = ("capital_cost", "discount_rate", "npv", "irr", "payback_year", "levelised_cost_per_mwh")
        return {key: getattr(self, key) for key in keys}

    def table(self) -> dict[str, Floats]:
        discounted = self.discounted(self.discount_rate)
        return {
            "year": np.arange(len(self.net)),
            "capital": np.append(self.capital, 0),
            **{
                key: np.append(0, getattr(self, key))
                for key in ("savings", "maintenance", "charging_cost", "discharged_mwh")
            },
            "net": self.net,
            "cumulative": np.cumsum(self.net),
            "discounted": discounted,
            "cumulative_discounted": np.cumsum(discounted),
        }
