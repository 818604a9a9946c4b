"""Reading a record of the Utility Rate Database (OpenEI). Its prices are per kWh and per kW."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError
from sstplan.files import read_text
from sstplan.series.settings import Log
from sstplan.study.billing import Billing, EnergyTier, NetMetering
from sstplan.study.section import LARGEST
from sstplan.study.tariff import Clock, DemandCharge, DemandTier, RatchetSection, Tariff, TariffKeys

MAX_MB = 20
_LEFT_OUT = ("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge", "demandreactivepowercharge")
_TIMES_A_MONTH = {"$/month": 1.0, "$/day": 365 / 12, "$/year": 1 / 12}


class _Rates(NamedTuple):
    """The prices of a rate structure per MWh or MW. Each array has an entry for every period."""

    first: Floats
    rises: dict[tuple[float, bool], Floats]
    """What each threshold adds to the price beyond it. Its key is its MWh or MW, and whether that is for each day."""


def resolve_tariff(keys: TariffKeys, given: Tariff, clock: Clock, folder: Path, place: str, log: Log) -> Tariff:
    """`given` has the values of `price` and `sell_price`, for which a rate record may stand in."""
    if keys.tariff is not None:
        read = read_tariff(folder / keys.tariff, clock, log)
        given = read if keys.sell_price is None else replace(read, sell_price=given.sell_price)
    return keys.on(clock, given, place)


def read_tariff(path: Path, clock: Clock, log: Log) -> Tariff:
    """Raises `InputError` for whatever would change the decision but is not modelled."""
    clock.require_dates(str(path))
    record = _Record(path)
    fields = record.fields
    if _matters(fields.get("coincidentratestructure")):
        raise record.error(
            "coincidentratestructure",
            "a charge on the utility's own peak hours is not modelled. Remove the field, and give the charge under "
            "demand_charges for the hours in which those peaks fall.",
        )
    if left := [key for key in _LEFT_OUT if _matters(fields.get(key))]:
        log.note(f"{path.name}: {' and '.join(left)} change no decision, and are left out of the bill.")
    if "energyratestructure" not in fields:
        raise record.error("energyratestructure", "the record has no prices for energy. Give a complete rate.")
    rates, period = record.rates("energyratestructure", "kWh"), record.periods("energy", clock)
    if not any(_matters(fields.get(f"{kind}structure")) for kind in ("energyrate", "demandrate", "flatdemand")):
        raise record.error(
            "energyratestructure", "the record has no rates, so power would be free. Give a complete rate."
        )
    fuel = record.numbers("fueladjustmentsmonthly", (12,)) if fields.get("fueladjustmentsmonthly") else np.zeros(12)
    price = rates.first[period] + 1000 * fuel[clock.of_year - 1][clock.month]
    sell = record.rates("energyratestructure", "kWh", ("sell",))
    if sell.rises:
        log.note(f"{path.name}: all exports earn the selling price of the first tier.")
    rules = str(fields.get("dgrules", "")).replace(" ", "").casefold()
    if rules == "buyallsellall":
        log.warn(f"{path.name}: dgrules meters generation apart. Give each plant its feed_in_price.")
    netted = not sell.first.any() and (rules == "netmetering" or fields.get("usenetmetering") is True)
    billing = replace(
        _with_minimum_bills(record, clock.billing(period)),
        tiers=tuple(
            EnergyTier(mwh * clock.covered * (clock.days_in_month if daily else 1), rise[period])
            for (mwh, daily), rise in rates.rises.items()
        ),
        net_metering=NetMetering() if netted else None,
    )
    charges = _demand_charges(record, clock)
    window, step = record.amount("demandwindow"), 1440 / clock.steps
    if charges and window > step:
        raise record.error(
            "demandwindow", f"peaks are means over {window:g} minutes. Set profiles.step_minutes to that."
        )
    if charges and 0 < window < step:
        log.warn(f"{path.name}: peaks are metered over {window:g} minutes, so steps of {step:g} understate them.")
    return Tariff(price, price if netted else sell.first[period], charges, billing)


def _with_minimum_bills(record: "_Record", billing: Billing) -> Billing:
    """Return the billing with the record's minimum bills, less the fixed charges that count towards them."""
    fields, monthly, yearly = record.fields, record.amount("minmonthlycharge"), record.amount("annualmincharge")
    if record.amount("mincharge") and fields.get("minchargeunits") == "$/year":
        yearly = record.amount("mincharge")
    elif record.amount("mincharge"):
        monthly = record.amount_a_month("mincharge", "minchargeunits")
    if not (monthly or yearly):
        return billing
    fixed = record.amount_a_month("fixedchargefirstmeter", "fixedchargeunits") or record.amount("fixedmonthlycharge")
    return replace(
        billing,
        minimum_per_month=monthly - fixed if monthly else None,
        minimum_per_year=yearly - 12 * fixed if yearly else None,
    )


def _demand_charges(record: "_Record", clock: Clock) -> tuple[DemandCharge, ...]:
    charges, fields = [], record.fields

    def charge(rates: _Rates, by_month: Ints, inside: Flags, ratchet: RatchetSection | None = None) -> DemandCharge:
        tiers = [DemandTier(mw, rise[by_month]) for (mw, _), rise in rates.rises.items() if rise[by_month].any()]
        return clock.monthly(inside, rates.first[by_month], tiers, ratchet)

    if _matters(fields.get("flatdemandstructure")):
        rates = record.demand_rates("flatdemandstructure", "flatdemandunit")
        by_month = record.indices("flatdemandmonths", (12,), len(rates.first))
        charges.append(charge(rates, by_month, np.ones(clock.hour.shape, dtype=bool), _ratchet(record)))
    elif _matters(fields.get("demandratestructure")):
        for key in ("lookbackpercent", "demandratchetpercentage"):
            if _matters(fields.get(key)):
                raise record.error(key, "a ratchet needs a flat demand charge. Give it under demand_charges.")
    if _matters(fields.get("demandratestructure")):
        rates, period = record.demand_rates("demandratestructure", "demandrateunit"), record.periods("demand", clock)
        charges += [charge(rates, np.full(12, row), period == row) for row in range(len(rates.first))]
    return tuple(each for each in charges if each.priced.any())


def _ratchet(record: "_Record") -> RatchetSection | None:
    fields = record.fields
    if not _matters(fields.get("lookbackpercent")):
        return _yearly_ratchet(record) if _matters(fields.get("demandratchetpercentage")) else None
    share, back = (
        record.fraction("lookbackpercent", record.amount("lookbackpercent")),
        int(record.amount("lookbackrange")),
    )
    named = record.numbers("lookbackmonths", (12,)) if _matters(fields.get("lookbackmonths")) else np.zeros(12)
    if bool(named.any()) == (0 < back <= 60):
        raise record.error("lookbackpercent", "a ratchet needs either lookbackrange or lookbackmonths. Keep one.")
    months = (np.flatnonzero(named) + 1).tolist()
    return RatchetSection(share=share, months_back=None if months else back, months=months or None)


def _yearly_ratchet(record: "_Record") -> RatchetSection:
    """Return the ratchet of an older record, which gives a share for each month and looks back over a year."""
    shares = record.numbers(key := "demandratchetpercentage", (12,))
    if np.ptp(shares):
        raise record.error(
            key, "a ratchet whose share varies by month is not modelled. Give it as lookbackpercent and lookbackmonths."
        )
    return RatchetSection(share=record.fraction(key, float(shares[0])), months_back=11)


def _matters(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(_matters(value.get(key)) for key in ("rate", "adj"))
    return any(map(_matters, value)) if isinstance(value, list) else bool(value)


class _Record:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            found = json.loads(read_text(path, MAX_MB))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: this is not valid JSON ({error}). Download the rate as JSON again.") from None
        found = found.get("items", found) if isinstance(found, dict) else found
        found = found[0] if isinstance(found, list) and len(found) == 1 else found
        if not isinstance(found, dict):
            raise InputError(f"{path}: this is not one record of the Utility Rate Database. Keep exactly one rate.")
        self.fields: dict[str, Any] = {key.casefold(): value for key, value in found.items() if value is not None}
        if bulk := [key for key in self.fields if key.endswith("ratestrux")]:
            raise self.error(bulk[0], "this is the layout of the bulk download. Download the rate from its own page.")

    def error(self, key: str, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.path}: {key}: {cause_and_remedy}")

    def numbers(self, key: str, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.array(self.fields[key], dtype=float)
        except (KeyError, TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape != shape or not np.isfinite(values).all():
            wanted = " by ".join(map(str, shape)) + " numbers" if shape else "a number"
            raise self.error(key, f"this must be {wanted}. Download the rate again.")
        return values

    def amount(self, key: str) -> float:
        """Return the field's number, or 0 if there is no such field."""
        return float(self.numbers(key, ())) if self.fields.get(key) else 0.0

    def amount_a_month(self, key: str, unit_key: str) -> float:
        if (unit := str(self.fields.get(unit_key, "$/month"))) not in _TIMES_A_MONTH and self.amount(key):
            raise self.error(unit_key, f"'{unit}' is not known. Write {' or '.join(_TIMES_A_MONTH)}.")
        return self.amount(key) * _TIMES_A_MONTH.get(unit, 0.0)

    def fraction(self, key: str, share: float) -> float:
        if not 0 < share <= 1:
            raise self.error(key, f"{share:g} is not a fraction. Write 0.75 for 75 %.")
        return share

    def indices(self, key: str, shape: tuple[int, ...], count: int) -> Ints:
        values = self.numbers(key, shape)
        if not np.isin(values, np.arange(count)).all():
            raise self.error(key, f"periods are numbered from 0 to {count - 1}. Correct the numbers outside that.")
        return values.astype(np.intp)

    def periods(self, kind: str, clock: Clock) -> Ints:
        count, month, hour = (
            len(self.fields[f"{kind}ratestructure"]),
            clock.of_year[clock.month] - 1,
            clock.hour.astype(int),
        )
        week, weekend = (self.indices(f"{kind}{days}schedule", (12, 24), count) for days in ("weekday", "weekend"))
        return np.where(clock.weekday, week[month, hour], weekend[month, hour])

    def demand_rates(self, key: str, unit_key: str) -> _Rates:
        if str(self.fields.get(unit_key, "kW")).casefold() != "kw":
            raise self.error(unit_key, f"demand in {self.fields[unit_key]} is not modelled. Convert the rates to kW.")
        rates = self.rates(key, "kW")
        if (np.cumsum([rates.first, *rates.rises.values()], axis=0) < -1e-9).any():
            raise self.error(key, "a negative demand charge is not modelled. Set it to 0.")
        return rates

    def rates(self, key: str, unit: str, parts: tuple[str, ...] = ("rate", "adj")) -> _Rates:
        """Return the prices of a structure, each the sum of these parts of its tier."""
        periods, rises = self._tiers(key, unit, parts), dict[tuple[float, bool], Floats]()
        known = {"kwh": False, "kwh daily": True} if unit == "kWh" else {"kw": False}
        for number, tiers in enumerate(periods):
            reached = 0.0
            for _, _, own in tiers:  # The unit of an energy tier is only that of its threshold.
                if own.casefold() not in known and not (unit == "kWh" and own.casefold().startswith("kwh")):
                    raise self.error(key, f"rates per {own} are not modelled. Convert them to {unit} a month.")
            for (price, most, own), (following, _, _) in pairwise(tiers):
                if following == price:
                    continue
                if own.casefold() not in known:
                    raise self.error(
                        key, f"tiers in {own} are not modelled. Give their max in {unit}, at the site's usual peak."
                    )
                if not reached < most < math.inf:
                    raise self.error(
                        key, f"the tiers of period {number} need a max that rises. Download the rate again."
                    )
                threshold, reached = (most / 1000, known[own.casefold()]), most
                rises.setdefault(threshold, np.zeros(len(periods)))[number] = 1000 * (following - price)
        return _Rates(1000 * np.array([tiers[0][0] for tiers in periods]), dict(sorted(rises.items())))

    def _tiers(self, key: str, unit: str, parts: tuple[str, ...]) -> list[list[tuple[float, float, str]]]:
        """Return the price, the upper end and the unit of each tier of each period."""
        try:
            periods = [
                [
                    (
                        math.fsum(
                            float(tier.get(part, 0) if part == "rate" else tier.get(part) or 0) for part in parts
                        ),
                        float(tier.get("max") or math.inf),
                        str(tier.get("unit") or period[0].get("unit") or unit).strip(),
                    )
                    for tier in period
                ]
                for period in self.fields[key]
            ]
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            periods = []
        if not (periods and all(periods) and all(abs(price) < LARGEST for tiers in periods for price, _, _ in tiers)):
            raise self.error(key, "this must list periods, each a list of tiers with a rate. Download the rate again.")
        return periods
