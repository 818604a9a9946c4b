"""A cash flow as a sheet whose tax, net cash, NPV and IRR are formulas, so that a reader can change its figures."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
from openpyxl.utils import get_column_letter

_GIVEN = (
    *("year", "savings", "maintenance", "capital", "grant", "residual_value"),
    *("tax_credit", "borrowed", "interest", "repaid", "depreciation"),
)
_WORKED_OUT = {
    "before_tax": "={savings}-{maintenance}-{capital}+{grant}+{residual_value}",
    "tax": "=$B$3*({savings}-{maintenance}+{residual_value}-{interest}-{depreciation})",
    "net": "={before_tax}+{tax_credit}+{borrowed}-{interest}-{repaid}-{tax}",
}
_HEADER_ROW = 8


class Formula(NamedTuple):
    """Only this type is written as a formula. It never holds a user's text."""

    text: str


def live_rows(title: str, cash: pd.DataFrame, finance: Mapping[str, Any]) -> Iterator[list[Any]]:
    """Yield the sheet's rows: its rates and returns, and below them a row for each year from 0."""
    letter = {name: get_column_letter(at) for at, name in enumerate((*_GIVEN, *_WORKED_OUT), 1)}
    first, last = _HEADER_ROW + 1, _HEADER_ROW + len(cash)

    def irr(name: str, known: float | None) -> Formula:
        """Start from the known rate, since a spreadsheet finds only one near its guess."""
        return Formula(f'=IFERROR(IRR({letter[name]}{first}:{letter[name]}{last},{known or 0.1:.4f}),"none")')

    net = letter["net"]
    yield [title]
    yield ["Discount rate, nominal", finance.get("nominal_discount_rate", finance["discount_rate"])]
    yield ["Tax rate", finance.get("tax_rate", 0.0)]
    yield ["NPV", Formula(f"={net}{first}+NPV(B2,{net}{first + 1}:{net}{last})")]
    yield ["IRR on equity, nominal", irr("net", finance["irr"])]
    yield ["IRR before tax and debt, nominal", irr("before_tax", finance.get("irr_before_tax", finance["irr"]))]
    yield []
    yield list(letter)
    for row, year in enumerate(cash.to_dict("records"), first):
        cells = {name: f"{column}{row}" for name, column in letter.items()}
        yield [
            *(year.get(name, 0.0) for name in _GIVEN),
            *(Formula(each.format(**cells)) for each in _WORKED_OUT.values()),
        ]
