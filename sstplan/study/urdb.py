"""Reading a record of the Utility Rate Database (OpenEI). Its prices are per kWh and per kW."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.files import read_text
from sstplan.series.settings import Log
from sstplan.study.tariff import Clock, DemandCharge, RatchetSection, Tariff, TariffKeys

MAX_MB = 20
_REFUSED = {
    "coincidentratestructure": "a charge on the utility's own peak hours",
    "demandratchetpercentage": "a ratchet whose share varies by month",
    **dict.fromkeys(("mincharge", "minmonthlycharge", "annualmincharge"), "a minimum bill"),
}
_LEFT_OUT = ("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge", "demandreactivepowercharge")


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
    for key, what in _REFUSED.items():
        if _matters(record.fields.get(key)):
            raise record.error(key, f"{what} is not modelled. If it would never apply, remove the field.")
    if left := [key for key in _LEFT_OUT if _matters(record.fields.get(key))]:
        log.note(f"{path.name}: {' and '.join(left)} change no decision, and are left out of the bill.")
    if "energyratestructure" not in record.fields:
        raise record.error("energyratestructure", "the record has no prices for energy. Give a complete rate.")
    prices, period = record.rates("energyratestructure", "kWh"), record.periods("energy", clock)
    fuel = (
        record.numbers("fueladjustmentsmonthly", (12,)) if record.fields.get("fueladjustmentsmonthly") else np.zeros(12)
    )
    price = prices[period] + 1000 * fuel[clock.of_year - 1][clock.month]
    sell = record.rates("energyratestructure", "kWh", ("sell",))
    rules = str(record.fields.get("dgrules", "")).replace(" ", "").casefold()
    if rules == "buyallsellall":
        log.warn(f"{path.name}: dgrules meters generation apart. Give each plant its feed_in_price.")
    netted = not sell.any() and (rules == "netmetering" or record.fields.get("usenetmetering") is True)
    charges = _demand_charges(record, clock)
    window, step = record.numbers("demandwindow", ()) if record.fields.get("demandwindow") else 0, 1440 / clock.steps
    if charges and window > step:
        raise record.error(
            "demandwindow", f"peaks are means over {window:g} minutes. Set profiles.step_minutes to that."
        )
    if charges and 0 < window < step:
        log.warn(f"{path.name}: peaks are metered over {window:g} minutes, so steps of {step:g} understate them.")
    return Tariff(price, price if netted else sell[period], charges)


def _demand_charges(record: "_Record", clock: Clock) -> tuple[DemandCharge, ...]:
    charges, fields = [], record.fields
    for key in ("demandrateunit", "flatdemandunit", "demandunits"):
        if str(fields.get(key, "kW")).casefold() != "kw":
            raise record.error(key, f"demand in {fields[key]} is not modelled. Convert the rates to kW.")
    if _matters(fields.get("flatdemandstructure")):
        rates = record.rates("flatdemandstructure", "kW")
        by_month = rates[record.indices("flatdemandmonths", (12,), len(rates))]
        charges.append(clock.monthly(np.ones(clock.hour.shape, dtype=bool), by_month, _ratchet(record)))
    elif _matters(fields.get("lookbackpercent")) and _matters(fields.get("demandratestructure")):
        raise record.error("lookbackpercent", "a ratchet needs a flat demand charge. Give it under demand_charges.")
    if _matters(fields.get("demandratestructure")):
        rates, period = record.rates("demandratestructure", "kW"), record.periods("demand", clock)
        charges += [clock.monthly(period == row, np.full(12, rate)) for row, rate in enumerate(rates) if rate]
    if any((each.price_per_mw < 0).any() for each in charges):
        raise record.error("demand rates", "a negative demand charge is not modelled. Set it to 0.")
    return tuple(each for each in charges if each.price_per_mw.any())


def _ratchet(record: "_Record") -> RatchetSection | None:
    fields = record.fields
    if not _matters(fields.get("lookbackpercent")):
        return None
    if not 0 < (share := float(record.numbers("lookbackpercent", ()))) <= 1:
        raise record.error("lookbackpercent", f"{share:g} is not a fraction. Write 0.75 for 75 %.")
    back = int(record.numbers("lookbackrange", ())) if fields.get("lookbackrange") else 0
    named = record.numbers("lookbackmonths", (12,)) if _matters(fields.get("lookbackmonths")) else np.zeros(12)
    if bool(named.any()) == (0 < back <= 60):
        raise record.error("lookbackpercent", "a ratchet needs either lookbackrange or lookbackmonths. Keep one.")
    return RatchetSection(share=share, months_back=back or None, months=(np.flatnonzero(named) + 1).tolist() or None)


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

    def rates(self, key: str, unit: str, parts: tuple[str, ...] = ("rate", "adj")) -> Floats:
        """Of each period, per MWh or MW."""
        try:
            tiers = [
                {
                    math.fsum(float(tier.get(part, 0) if part == "rate" else tier.get(part) or 0) for part in parts)
                    for tier in period
                }
                for period in self.fields[key]
            ]
            units = {str(tier.get("unit", unit)).strip() for period in self.fields[key] for tier in period}
        except (AttributeError, TypeError, ValueError):
            tiers, units = [], set()
        if not (tiers and all(tiers) and all(math.isfinite(rate) for period in tiers for rate in period)):
            raise self.error(key, "this must list periods, each a list of tiers with a rate. Download the rate again.")
        if tiered := [number for number, period in enumerate(tiers) if len(period) > 1]:
            raise self.error(
                key, f"period {tiered[0]} has tiers, which are not modelled. Keep the tier that the site ends in."
            )
        if other := sorted(each for each in units if not each.casefold().startswith(unit.casefold())):
            raise self.error(key, f"rates per {other[0]} are not modelled. Convert them to {unit}.")
        return 1000 * np.array([period.pop() for period in tiers])
