"""What capital costs its owner, straight from the rules of tax and debt."""

from collections.abc import Sequence

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.grid.network import BusId
from sstplan.planning.plan import Unit
from sstplan.study.planning.study import Study


def running_share(study: Study) -> float:
    """Return what a real running cost of 1 costs the owner."""
    return (1 - study.finance.tax_rate) / (1 + study.finance.inflation)


def owners_daily_cost(study: Study, build_year: int) -> float:
    """Return what a real 1 of capital for this year costs the owner, as a level amount on each day of the project."""
    terms, debt, left = study.finance, study.finance.debt, study.life.years - build_year + 1
    real, tax, own = 1 + terms.discount_rate, terms.tax_rate, 1 - terms.grant
    nominal = real * (1 + terms.inflation)
    shares = [1 / left] * left if terms.depreciation is None else terms.depreciation[:left]
    written_off = sum(share / nominal**year for year, share in enumerate(shares, 1))
    cost = own * (1 - debt.share - terms.tax_credit / nominal - tax * (1 - terms.tax_credit / 2) * written_off)
    cost -= (1 - tax) * terms.residual_value / nominal**left
    term, balance = debt.years or left, own * debt.share
    payment = balance / sum((1 + debt.interest_rate) ** -year for year in range(1, term + 1))
    for year in range(1, min(term, left) + 1):
        cost += (payment - tax * debt.interest_rate * balance) / nominal**year
        balance += debt.interest_rate * balance - payment
    cost += balance / nominal**left
    annuity = sum(real**-year for year in range(1, study.life.years + 1))
    return cost * real ** (1 - build_year) / (DAYS_PER_YEAR * annuity)


def site_years(study: Study, units: Sequence[Unit]) -> dict[BusId, int]:
    """Return the year in which each of the units' sites is paid for."""
    latest_first = sorted(units, key=lambda unit: -unit.build_year)
    return {unit.bus: study.site_year(unit.build_year) for unit in latest_first}
