"""A site behind one connection: its load, production, prices and charges at every step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.series.settings import Log
from sstplan.study.context import or_unlimited
from sstplan.study.operation.schema import SiteSection
from sstplan.study.operation.series import Span
from sstplan.study.tariff import Clock, DemandCharge, Tariff
from sstplan.study.urdb import resolve_tariff


@dataclass(frozen=True, eq=False)
class Site:
    span: Span
    price: Floats
    sell_price: Floats
    load_mw: Floats
    production_mw: Floats
    dc_production: bool
    curtail: bool
    import_limit_mw: float
    export_limit_mw: float
    block: Ints
    """The exchange with the grid is the same in steps of one block."""
    demand_charges: tuple[DemandCharge, ...]
    fixed_charge: float

    @property
    def least_production_mw(self) -> Floats:
        """What cannot be curtailed. A plant's own draw at night is negative production, and stays."""
        return np.minimum(self.production_mw, 0) if self.curtail else self.production_mw

    def part(self, start: int, stop: int) -> "Site":
        arrays = {name: each[start:stop] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        charges = tuple(replace(each, period=each.period[start:stop]) for each in self.demand_charges)
        return replace(self, span=self.span.part(start, stop), demand_charges=charges, **arrays)  # type: ignore[arg-type]


def resolve_site(section: SiteSection, span: Span, folder: Path, source: str, log: Log) -> Site:
    section.require_one_price(place := f"{source}: site")
    tariff = Tariff(span.series(section.price or 0), span.series(section.sell_price or 0))
    tariff = resolve_tariff(section, tariff, _clock(section, span), folder, place, log)
    _check_billing(tariff, section, place, log)
    price, sell_price = tariff.price, tariff.sell_price
    if section.import_limit_mw != 0 != section.export_limit_mw and (dearer := sell_price > price).any():
        raise InputError(
            f"{source}: site.sell_price: it is above price {span.when(dearer.argmax())}, so the connection would "
            "buy and sell at once. Keep sell_price at or below price."
        )
    return Site(
        span=span,
        price=price,
        sell_price=sell_price,
        load_mw=section.load_scale * span.series(section.load),
        production_mw=section.production_scale * span.series(section.production),
        dc_production=section.production_side == "dc",
        curtail=section.curtail,
        import_limit_mw=or_unlimited(section.import_limit_mw),
        export_limit_mw=or_unlimited(section.export_limit_mw),
        block=_blocks(section.trading_minutes or span.step_minutes, span, source),
        demand_charges=(*tariff.demand_charges, *_peak_charge(section, span, source)),
        fixed_charge=section.fixed_charge,
    )


def _check_billing(tariff: Tariff, section: SiteSection, place: str, log: Log) -> None:
    """Raise `InputError` for a bill that a dispatch would get wrong, since it pays each step at one price."""
    billing = tariff.billing
    if any(each.tiers for each in tariff.demand_charges) or (billing and (billing.tiers or billing.has_minimum)):
        raise InputError(
            f"{place}: only `plan` takes a tariff with tiers or a minimum bill. Give the prices of the tier that the "
            "site ends in, or use `plan` with the battery as storage.fixed."
        )
    if billing and billing.net_metering and section.sell_price is None and section.export_limit_mw != 0:
        log.warn(
            "The tariff has net metering, and dispatch pays for every export at once. Credits that would lapse are "
            "counted as income; `plan` carries them forward instead."
        )


def _blocks(minutes: int, span: Span, source: str) -> Ints:
    """Blocks count from midnight if the series are dated, else from their start."""
    if minutes % span.step_minutes:
        raise InputError(
            f"{source}: site.trading_minutes: {minutes} is not a whole number of steps of {span.step_minutes} minutes. "
            "Change it, or profiles.step_minutes."
        )
    start = 0 if span.stamps is None else 60 * span.stamps[0].hour + span.stamps[0].minute
    return (start % minutes + span.step_minutes * np.arange(span.steps)) // minutes


def _clock(section: SiteSection, span: Span) -> Clock:
    minute = span.step_minutes * np.arange(span.steps)
    if span.stamps is not None:
        minute = span.stamps.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.intp)
    return Clock(minute, 1440 / span.step_minutes, span.stamps is not None, section.holidays)


def _peak_charge(section: SiteSection, span: Span, source: str) -> Iterator[DemandCharge]:
    """Unlike `demand_charges`, it costs the same for a part of a month."""
    period = np.zeros(span.steps, dtype=np.intp)
    if section.peak_period == "month":
        if span.stamps is None:
            raise InputError(
                f'{source}: site.peak_period: the series have no dates, so no months. Add dates, or use "all".'
            )
        period = _clock(section, span).month
    if section.peak_charge_per_mw:
        count = int(period.max()) + 1
        yield DemandCharge(period, np.full(count, section.peak_charge_per_mw), ("",) * count, np.zeros((count, count)))
