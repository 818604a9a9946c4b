"""The keys of a study's `[finance]` table, and the terms that they come to."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from sstplan.finance.terms import MACRS, Debt, Finance
from sstplan.study.context import Context
from sstplan.study.section import Fraction, Rate, Section

Years = Annotated[int, Field(ge=1, le=100)]
BelowOne = Annotated[float, Field(ge=0, lt=1)]
LEAST_OWN_SHARE = 1e-3
"""Capital that costs its owner less than this share of its price counts as free."""


class DebtSection(Section):
    share: Fraction
    interest_rate: BelowOne = 0
    years: Years | None = None


class FinanceSection(Section):
    inflation: Rate = 0
    tax_rate: BelowOne = 0
    tax_credit: Fraction = 0
    grant: BelowOne = 0
    depreciation: Literal["macrs5", "macrs7"] | Years | list[Fraction] | None = None
    residual_value: Fraction = 0
    debt: DebtSection | None = None


def resolve_finance(
    section: FinanceSection, years: int, discount_rate: float, build_years: Sequence[int], context: Context
) -> Finance:
    finance = Finance(
        years,
        discount_rate,
        **section.model_dump(exclude={"depreciation", "debt"}),
        depreciation=_depreciation(section.depreciation, context),
        debt=Debt(**section.debt.model_dump()) if section.debt else Debt(),
    )
    for year in sorted({1, *build_years}):
        price = finance.per_day(finance.present_value(1.0, year))
        if finance.after_tax(finance.daily_cost(1.0, year)) < LEAST_OWN_SHARE * price:
            raise context.error(
                "finance",
                f"what is built in year {year} would cost its owner nothing, so no size is too large. Lower "
                "tax_credit, grant, residual_value or the debt's share, or raise storage.discount_rate.",
            )
    if not section.tax_rate and section.depreciation is not None:
        context.warnings.append("finance.depreciation changes nothing, because there is no tax_rate.")
    if finance.debt.share and (finance.debt.years or 0) > years + 1 - max(build_years):
        context.warnings.append(
            f"finance.debt may run beyond year {years}, so its balance is repaid then. The debt cover leaves that out."
        )
    return finance


def _depreciation(given: str | int | list[float] | None, context: Context) -> tuple[float, ...] | None:
    if isinstance(given, str):
        return MACRS[given]
    if isinstance(given, int):
        return (1 / given,) * given
    if given and sum(given) > 1 + 1e-3:
        raise context.error("finance.depreciation", f"the shares sum to {sum(given):g}. Keep their sum at or below 1.")
    return None if given is None else tuple(given)
