"""An investment's cash flow. Capital is paid at the start of a year, and each year's cash at that year's end."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.finance.terms import Finance, Payments

MOST_RETURN = 1e6


@dataclass(frozen=True, eq=False)
class CashFlow:
    """The fields are real and before tax, with an entry for each year. What is worked out from them is nominal."""

    finance: Finance
    capital: Floats
    savings: Floats
    """The fall in the system's running costs, which is net of charging, plus the income from services."""
    maintenance: Floats
    charging_cost: Floats
    """It is part of `savings`, and is kept for the levelised cost."""
    discharged_mwh: Floats
    energy_mwh: float = 0.0
    """The size of the storage. One that does not discharge this much in all its life has no levelised cost."""

    @cached_property
    def payments(self) -> Payments:
        return self.finance.payments(self.capital)

    def _nominal(self, real: Floats) -> Floats:
        """Return yearly amounts in the money of their day, from time 0."""
        return np.append(0, real * self.finance.price_levels)

    @property
    def capital_cost(self) -> float:
        return float(self.payments.capital.sum())

    @property
    def earnings(self) -> Floats:
        return self._nominal(self.savings - self.maintenance)

    @property
    def net(self) -> Floats:
        """The owner's cash at each time from 0, after tax and debt."""
        return self.finance.owners_cash(self.payments, self.earnings)

    @property
    def net_before_tax(self) -> Floats:
        """The project's own cash at each time from 0, without tax, credit or debt."""
        return self.earnings + self.payments.residual_value + self.payments.grant - self.payments.capital

    @property
    def discounted(self) -> Floats:
        return self.net * (1 + self.finance.nominal_discount_rate) ** -np.arange(len(self.net), dtype=float)

    @property
    def npv(self) -> float:
        return float(self.discounted.sum())

    @property
    def irr(self) -> float | None:
        """The nominal return on the owner's equity."""
        return internal_rate(self.net) if self.capital_cost > 0 else None

    @property
    def irr_before_tax(self) -> float | None:
        return internal_rate(self.net_before_tax) if self.capital_cost > 0 else None

    @property
    def least_debt_cover(self) -> float | None:
        """The lowest ratio of a year's earnings to its level payments on debt; None without debt."""
        due = self.payments.level_payments
        return float((self.earnings[due > 0] / due[due > 0]).min()) if (due > 0).any() else None

    @property
    def payback_year(self) -> int | None:
        """The first year at whose end the undiscounted cash is positive and stays so; None if there is none."""
        if self.capital_cost <= 0:
            return None
        year = int(np.flatnonzero(np.cumsum(self.net) < -1e-9 * self.capital_cost).max(initial=0)) + 1
        return year if year < len(self.net) else None

    @property
    def levelised_cost_per_mwh(self) -> float | None:
        """The present value of capital, maintenance and charging per discounted MWh discharged, real and before tax."""
        if self.discharged_mwh.sum() <= max(self.energy_mwh, 1e-9):
            return None
        finance, factors = self.finance, self.finance.discount_factors
        spent = sum(finance.present_value(each, year) for year, each in enumerate(self.capital.tolist(), 1))
        return float((spent + factors @ (self.maintenance + self.charging_cost)) / (factors @ self.discharged_mwh))

    def summary(self) -> dict[str, float | None]:
        rates = ("discount_rate", "inflation", "nominal_discount_rate", "tax_rate")
        figures = ("npv", "irr", "irr_before_tax", "least_debt_cover", "payback_year", "levelised_cost_per_mwh")
        return {
            "capital_cost": self.capital_cost,
            **{key: getattr(self.finance, key) for key in rates},
            **{key: getattr(self, key) for key in figures},
        }

    def table(self) -> dict[str, Floats]:
        """Return the columns of the yearly cash flow. Those of tax and debt are there only if the terms have any."""
        payments = self.payments
        columns = {
            "year": np.arange(len(self.net)),
            "capital": payments.capital,
            **{key: self._nominal(getattr(self, key)) for key in ("savings", "maintenance", "charging_cost")},
            "discharged_mwh": np.append(0, self.discharged_mwh),
        }
        if self.finance != Finance(self.finance.years, self.finance.discount_rate):
            columns |= payments._asdict() | {"tax": self.finance.tax(payments, self.earnings) + 0.0}
        return columns | {
            "net": self.net,
            "cumulative": np.cumsum(self.net),
            "discounted": self.discounted,
            "cumulative_discounted": np.cumsum(self.discounted),
        }


def is_financed(summary: Mapping[str, Any]) -> bool:
    """Return whether tax, a credit or debt sets the owner's return apart from the project's, in a saved summary."""
    return bool(summary.get("tax_rate")) or summary.get("irr_before_tax", summary["irr"]) != summary["irr"]


def rate_basis(summary: Mapping[str, Any]) -> str:
    """Return the word for the money that a summary's cash flow and returns are in."""
    return "nominal" if summary.get("inflation") else "real"


def internal_rate(cash: Floats) -> float | None:
    """Return the highest rate at which the cash has no net value, or None if there is none or several are above 0.

    A loss in the last year adds a second such rate near -100 %, which means nothing. Cash that starts with a receipt is
    a loan and no investment, and has no return.
    """
    scaled = cash / (np.abs(cash).max() or 1.0)
    scaled = np.trim_zeros(np.where(np.abs(scaled) > 1e-12, scaled, 0))
    if not len(scaled) or scaled[0] > 0:
        return None
    roots = np.roots(scaled)
    rates = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 1e-9) & (roots.real < MOST_RETURN)] - 1
    return float(rates.max()) if len(rates) and (rates > 0).sum() <= 1 else None
