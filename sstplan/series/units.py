"""Converting a column to MW, to a fraction or to a price per MWh."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.series.money import money_in
from sstplan.series.names import words
from sstplan.series.settings import Log
from sstplan.series.table import Table

Unit = Literal[
    "W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh", "per_unit", "percent", "per_MWh", "per_kWh", "cents_per_kWh"
]

_POWERS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
ENERGIES = {f"{unit}h": factor for unit, factor in _POWERS.items()}
_PRICES = {"per_MWh": 1.0, "per_kWh": 1e3, "cents_per_kWh": 10.0}
_FACTORS = _POWERS | ENERGIES | _PRICES | {"per_unit": 1.0, "percent": 0.01}
_PRICE_WORDS = {
    "price",
    "prices",
    "preis",
    "prix",
    "precio",
    "tariff",
    "cost",
    "lmp",
    "lbmp",
    "rrp",
    "eur",
    "usd",
    "gbp",
}
_PER = re.compile(r"(?:/|[\W_]per[\W_])\s*([km])wh(?![a-z])", re.IGNORECASE)
_PER_MW = re.compile(
    r"(?:/|[\W_]per[\W_])\s*mw(?![a-z]|[\W_]*(?:(?:per|and)[\W_])?(?:h|hr|hour)(?![a-z]))", re.IGNORECASE
)
_OTHER_PRICE = re.compile(
    r"(/|[\W_]per[\W_]) ?([gt]?wh|[mg]j|kw|units?|therms?|mmbtu|квт\w*|度)(?![^\W_])"
    r"|[\[(](ct?|p|¢)[\])]|(?<![^\W_])(cents?|pence)(?![^\W_])",
    re.IGNORECASE,
)
_SENTINELS = (-999, -9999, -99999, -999.9, -9999.9, 99999, 999999)


@dataclass(frozen=True)
class Scaling:
    """The settings for one column. Those of its file come second, and never touch a price."""

    unit: Unit | None = None
    to_peak: bool | None = None
    file_unit: Unit | None = None
    file_to_peak: bool = False


def heading_unit(table: Table, column: int) -> str | None:
    """The unit in a column's name, in the row of units under it, or else in the label that chose its rows."""
    labels = (_unit_in(label, "") for label in table.reading.where.values() if re.search(r"[\[(]", label))
    return _unit_in(_heading(table, column), table.reading.currency) or next(filter(None, labels), None)


def is_per_mw(table: Table, column: int) -> bool:
    """Return whether a heading gives a price per MW, as in "EUR/MW", and not per MW and hour."""
    return bool(_PER_MW.search(_heading(table, column)))


def _heading(table: Table, column: int) -> str:
    heading = unicodedata.normalize("NFKC", f"{table.names[column]} ({table.units[column]})")
    return re.sub(r"(?i)(?<=[\[(/])\s*([kmg]) ?(w) ?(h?)\s*(?=[\])])", r"\1\2\3", heading)


def _unit_in(heading: str, currency: str) -> str | None:
    if per := _PER.search(heading):
        return _price_unit(heading[: per.start()], per[1], currency)
    if re.search(r"[\[(]\s*%\s*[\])]|%\s\(", heading):
        return "percent"
    if re.search(r"[\[(]\s*p\.?u\.?\s*[\])]", heading, re.IGNORECASE):
        return "per_unit"
    if re.search(r"(?<![a-z])([kmg])wh/h(?![a-z])", heading, re.IGNORECASE):
        heading = re.sub(r"(?i)wh/h", "W", heading)
    # A number before a unit makes a rating, as in "Solar 5 kW", and a slash after it a ratio, as in "W/m2".
    found = re.findall(r"(?<![^\W_])(?<![\d/])(?<!\d )((?i:[kmg]wh?)|(?<=[\[(])Wh?)(?![^\W_]| ?/)", heading)
    if len(units := {unit.lower() for unit in found}) != 1:
        return None
    unit = next(name for name in _FACTORS if name.lower() in units)
    if _is_price(heading) and unit in ("kWh", "MWh"):
        return _price_unit(re.split(r"(?i)[km]wh", heading)[0], unit[0], currency)
    return unit


def _price_unit(money: str, prefix: str, currency: str) -> str:
    if prefix.lower() == "m":
        return "per_MWh"
    return "cents_per_kWh" if money_in(money, currency)[0] == "hundredths" else "per_kWh"


def _doubt_money(table: Table, column: int, unit: str, log: Log) -> None:
    if per := _PER.search(heading := _heading(table, column)):
        size, unknown = money_in(heading[: per.start()], table.reading.currency)
        if (unknown and unit != "per_MWh") or (size == "hundredths" and unit == "per_MWh"):
            log.warn(
                f"{table.path.name}: {table.title(column)} is in {unknown or 'hundredths'} per {per[1]}Wh, which is "
                f'not a known unit of price. It was taken as "{unit}", and may be 100 times out. Set its `unit` under '
                '`columns` to "per_kWh", "cents_per_kWh" or "per_MWh".'
            )


def _is_price(heading: str) -> bool:
    return bool(_PRICE_WORDS & set(words(heading)) or re.search(r"[€$£]|price|preis", heading, re.IGNORECASE))


def choose_unit(table: Table, column: int, scaling: Scaling, price: bool, log: Log) -> tuple[str | None, bool]:
    """The unit to convert from, and whether to scale to the peak. `price` says that the study uses it as one."""
    named = heading_unit(table, column)
    place = f"{table.path}, column {table.title(column)}"
    if price and (unit := scaling.unit or named) not in (None, *_PRICES):
        raise InputError(
            f'{place}: this is used as a price, but its unit is {unit}. Set its `unit` to "per_MWh" or "per_kWh" '
            "under `columns`."
        )
    if price or named in _PRICES or (named is None and _is_price(table.names[column])):
        inherited = scaling.file_unit if scaling.file_unit in _PRICES else None
        if named and not scaling.unit:
            _doubt_money(table, column, named, log)
        elif price and not (scaling.unit or inherited) and _OTHER_PRICE.search(_heading(table, column)):
            log.warn(
                f"{table.path.name}: {table.title(column)} is not in a known unit of price, and was taken as per MWh. "
                'Set its `unit` under `columns` to "per_MWh", "per_kWh" or "cents_per_kWh", or convert it.'
            )
        return scaling.unit or named or inherited, bool(scaling.to_peak)
    if (
        scaling.unit is None
        and named
        and scaling.file_unit not in (None, named, *_PRICES)
        and named in _POWERS | ENERGIES
    ):
        raise InputError(
            f"{place}: the heading says {named}, but `unit` says {scaling.file_unit}. Remove `unit`, or set it for "
            "this column under `columns`."
        )
    unit = scaling.unit or named or scaling.file_unit
    to_peak = scaling.file_to_peak if scaling.to_peak is None else scaling.to_peak
    if unit is None and not to_peak and (hint := _unit_elsewhere(table, column)):
        log.warn(
            f"{table.path.name}: the file suggests that {table.title(column)} is in {hint}, but it was not "
            f'converted. Set `unit` to "{hint}" to get MW, or to "per_unit" to keep it as it is.'
        )
    return unit, to_peak


def _unit_elsewhere(table: Table, column: int) -> str | None:
    """A unit other than MW in a title, a comment or a column of units, which may or may not be this column's."""
    labels = [c for name in ("unit", "units", "uom", "einheit") for c in table.headings.find(name)]
    text = " ".join(cell for label in labels for cell in table.sample(label)[:1])
    own = re.search(rf"\b{re.escape(table.names[column])} in (\w+)", table.preamble)
    found = re.search(
        r"(?<![\w/])(?<!\d )([kG]Wh?|M?Wh)(?![\w/])", own[1] if own else f"{text} {table.preamble}", re.IGNORECASE
    )
    return next(name for name in _FACTORS if name.lower() == found[1].lower()) if found else None


def convert(values: Floats, unit: str | None, hours: Floats | float, source: str, log: Log) -> Floats:
    """Values in MW, as fractions or per MWh. `hours` is the length of each value's interval."""
    if (marks := values[np.isin(values, _SENTINELS)]).size and abs(marks[0]) > 3 * np.nanmedian(np.abs(values)):
        log.warn(f"{source}: {marks[0]:g} was read as a value. If it marks a missing one, leave those cells empty.")
    if unit is None:
        return values
    if unit in ENERGIES:
        log.note(f"{source}: converted from {unit} per interval to MW.")
        return values * _FACTORS[unit] / hours
    if _FACTORS[unit] != 1:
        target = "MW" if unit in _POWERS else "a price per MWh" if unit in _PRICES else "a fraction"
        log.note(f"{source}: converted from {unit.replace('_', ' ')} to {target}.")
    return values * _FACTORS[unit]


def scale_to_peak(values: Floats, source: str, log: Log) -> Floats:
    peak = values.max()
    if peak <= 0:
        raise InputError(f"{source}: no value is above 0, so it cannot be scaled to its peak. Remove `scale_to_peak`.")
    log.note(f"{source}: divided by its peak of {peak:g}.")
    return values / peak
