"""The network of a dispatch study, resolved as a planning study's is, with the whole span as its one day."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sstplan.battery.strategy import Life
from sstplan.errors import InputError
from sstplan.finance.terms import Finance
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.settings import Log
from sstplan.study.operation.schema import DispatchFile
from sstplan.study.operation.series import Span
from sstplan.study.planning import supply_and_demand
from sstplan.study.planning.load import check_supply, context_of
from sstplan.study.planning.markets import check_prices, resolve_markets
from sstplan.study.planning.renewables import resolve_renewables
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.schema import StudyFile
from sstplan.study.planning.study import Future, Limits, Study
from sstplan.study.profiles import Profiles


@dataclass(frozen=True, eq=False)
class _Stretch(Days):
    """One day that may have any length."""

    hours: float

    @property
    def step_hours(self) -> float:
        return self.hours


def _as_day(span: Span) -> Days:
    columns = {name: values[None] for name, values in span.columns.items()}
    return _Stretch(("1",), np.ones(1), span.steps, columns, span.step_hours)


@dataclass(frozen=True, eq=False)
class Grid:
    span: Span
    study: Study

    def scenario(self) -> Scenarios:
        return Scenarios.of(replace(self.study, profiles=replace(self.study.profiles, days=_as_day(self.span))))

    def part(self, start: int, stop: int) -> "Grid":
        return Grid(self.span.part(start, stop), self.study)


class GridDraft:
    """The network, which says what columns it needs, before those are read."""

    def __init__(self, file: DispatchFile, folder: Path, source: str) -> None:
        if file.network is None or (file.network.file is None and file.network.case is None):
            raise InputError(f"{source}: network: neither file nor case is given. Give one, or describe a [site].")
        for place, sections in (("demand", [file.demand]), ("renewables", file.renewables), ("markets", file.markets)):
            if any(section.growth for section in sections):
                raise InputError(
                    f"{source}: {place}.growth: dispatch has no years to grow over. Remove it, or scale the inputs."
                )
        for number, market in enumerate(file.markets, 1):
            if market.by_the_clock or market.billed_by_month:
                raise InputError(
                    f"{source}: markets[{number}]: dispatch takes a tariff, periods and demand_charges in [site], not "
                    "on a network. Describe a [site], or give the prices as a series."
                )
        for key in ("feed_in_price", "cost_per_kw"):
            if any(getattr(each, key) is not None for each in file.renewables):
                raise InputError(f"{source}: renewables.{key}: only `plan` takes this key. Remove it.")
        self.file = StudyFile(**{name: getattr(file, name) for name in ("network", "demand", "renewables", "markets")})
        for key in ("upgrades", "contingencies", "voltage_limits"):
            if getattr(file.network, key):
                raise InputError(f"{source}: network.{key}: only `plan` and `replay` take this key. Remove it.")
        self.context = context_of(self.file, folder, source)
        if self.context.network.snapshots:
            raise InputError(f"{source}: network.file: only `plan` and `replay` read PyPSA networks. Give another.")
        self.demands = supply_and_demand.resolve_demands(file.demand, self.context)
        markets, self.generators = resolve_markets(file.markets, self.context)
        self.others = [*resolve_renewables(file.renewables, markets, self.context)[0], *markets]
        self.prices = [each.price for each in markets if each.price]
        self.optional = [each.name for each in self.generators if each.name and file.network.availability]

    def finish(self, span: Span) -> Grid:
        context, section, day = self.context, self.file.network, _as_day(span)
        supplies = (*supply_and_demand.resolve_generators(self.generators, section, day, context), *self.others)
        supply_and_demand.check_series(supplies, (), day, context)
        check_prices(supplies, float("inf"), day, context)
        check_supply(supplies, self.demands, context)
        study = Study(
            name="",
            currency="",
            source=context.source,
            network=context.network,
            profiles=Profiles(day, day, False, (), Emphasis(), Log()),
            demands=self.demands,
            supplies=supplies,
            futures=(Future("base", 1.0, 0.0),),
            loss_price=section.loss_price,
            value_of_lost_load=section.value_of_lost_load,
            candidates=(),
            limits=Limits({}),
            life=Life(1, "mid_year"),
            finance=Finance(1),
            levels=1,
            windows=(),
            settings={},
            given={},
            files={},
            fingerprint="",
            folder=Path(),
        )
        return Grid(span, study)
