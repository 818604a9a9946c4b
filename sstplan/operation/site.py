"""Batteries at a site: load and production behind one connection, with prices and charges."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from sstplan.arrays import Floats
from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear
from sstplan.operation.equations import weighted
from sstplan.operation.problem import Connection, Flows, Operation, Problem, typical
from sstplan.operation.schedule import Schedule, values
from sstplan.study.operation.site import Site
from sstplan.study.tariff import DemandCharge


class SiteProblem(Problem):
    def __init__(self, site: Site, batteries: Sequence[Battery], least_peak: Sequence[Floats] | None = None) -> None:
        """`least_peak` is, by demand charge and period, an import that other steps reach whatever these do."""
        self.site, self.span, self.batteries = site, site.span, batteries
        self.least_peak = least_peak or [0 * each.price_per_mw for each in site.demand_charges]
        storage = sum(min(each.discharge_mw, each.energy_mwh) for each in batteries)
        self.unit_mw = storage or typical(np.append(site.load_mw, site.production_mw))
        prices = np.concatenate([site.price, site.sell_price])
        price = typical(prices) if prices.any() else float(self._peak_price.max()) or 1.0
        self.unit_cost = self.unit_mw * self.span.step_hours * price

    def surround(self, model: Any, blocks: Sequence[Any]) -> tuple[Any, dict[tuple[int, int], Any]]:
        site, unit = self.site, self.unit_mw
        # Finite bounds keep an interior-point solver from buying and selling ever more at equal prices.
        reach = float(np.abs(site.load_mw).max() + np.abs(site.production_mw).max()) + 2 * self._storage_mw + unit
        trades, which = np.unique(site.block, return_inverse=True)
        model.bought = pyo.Var(range(len(trades)), bounds=(0, min(site.import_limit_mw, reach) / unit))
        model.sold = pyo.Var(range(len(trades)), bounds=(0, min(site.export_limit_mw, reach) / unit))
        bought, sold = ([each[trade] for trade in which.tolist()] for each in (model.bought, model.sold))
        low, high = site.least_production_mw.tolist(), site.production_mw.tolist()
        produced: Sequence[Any]
        if site.dc_production:
            produced, rating = [0.0] * len(low), self._converter_mw
            for t, variable in blocks[0].dc_input.items():
                variable.unfix()
                variable.bounds = low[t] / rating, high[t] / rating
        else:
            model.produced = pyo.Var(model.steps, bounds=lambda _, t: (low[t] / unit, high[t] / unit))
            produced = model.produced
        load = (site.load_mw / unit).tolist()
        balances = {
            (t, 0): bought[t] - sold[t] + produced[t] - load[t] + sum(block.power[t] / unit for block in blocks)
            for t in model.steps
        }
        per_step = unit * self.span.step_hours * np.append(site.price, -site.sell_price)
        cost = site.fixed_charge + weighted(per_step.tolist(), bought + sold)
        model.metered, model.billed = pyo.VarList(), pyo.VarList()
        model.peak_limits = pyo.ConstraintList()
        for charge, least in zip(site.demand_charges, self.least_peak, strict=True):
            metered, billed = ([peaks.add() for _ in least] for peaks in (model.metered, model.billed))
            for peak, floor in zip(metered, (least / unit).tolist(), strict=True):
                peak.setlb(floor)
            for t in np.flatnonzero(charge.period >= 0).tolist():
                model.peak_limits.add(bought[t] <= metered[charge.period[t]])
            shares = _billed_shares(charge)
            for now, then in np.argwhere(shares).tolist():
                model.peak_limits.add(float(shares[now, then]) * metered[then] <= billed[now])
            cost = cost + weighted((unit * charge.price_per_mw).tolist(), billed)
        return cost, balances

    def read(self, model: Any) -> Flows:
        net = self.unit_mw * (values(model.bought) - values(model.sold))
        if self.site.dc_production:
            produced = self._converter_mw * values(self.blocks(model)[0].dc_input)
        else:
            produced = self.unit_mw * values(model.produced)
        return {"import": net[np.unique(self.site.block, return_inverse=True)[1]], "production": produced}

    def costs(self, flows: Flows) -> dict[str, float]:
        site, net = self.site, flows["import"]
        peaks = zip(site.demand_charges, self._peaks(net), strict=True)
        return {
            "purchases": float(site.price @ net.clip(0)) * self.span.step_hours,
            "sales": float(site.sell_price @ net.clip(None, 0)) * self.span.step_hours,
            "peak_charge": float(sum(charge.billed(peak).sum() for charge, peak in peaks)),
            "fixed_charge": site.fixed_charge,
        }

    def faults(self, operation: Operation) -> Iterator[tuple[str, Floats]]:
        site, net, produced = self.site, operation.flows["import"], operation.flows["production"]
        size = max(self.unit_mw, float(np.abs(net).max()))
        yield "the site's power balance", (net - self._need(produced, operation.schedules)) / size
        yield "the connection's limits", (net - net.clip(-site.export_limit_mw, site.import_limit_mw)) / size
        yield "the range of production", (produced - produced.clip(site.least_production_mw, site.production_mw)) / size
        yield "the trading blocks", np.diff(net, prepend=net[0]) * (np.diff(site.block, prepend=-1) == 0) / size

    def window(self, start: int, stop: int, batteries: Sequence[Battery], earlier: Sequence[Flows]) -> Problem:
        site = self.site
        unavoidable = site.load_mw - site.production_mw - sum(each.discharge_mw for each in batteries)
        known = np.concatenate([*(each["import"] for each in earlier), unavoidable[start:]])
        return SiteProblem(site.part(start, stop), batteries, self._peaks(known))

    def without_storage(self) -> Problem:
        """Production on the DC side keeps its converter."""
        if not self.site.dc_production:
            return SiteProblem(self.site, ())
        own = self.batteries[0]
        return SiteProblem(
            self.site, [Battery(own.energy_mwh, 0, 0, Linear(), final_soc="free", converter=own.converter)]
        )

    def settle(self, planned: Operation, delivered: Sequence[Schedule]) -> tuple[Flows, Floats]:
        """The grid makes up the difference at the same prices, and production is curtailed to keep to the limits.

        Import beyond the limit is paid for; export beyond it is not.
        """
        site = self.site
        produced = delivered[0].dc_input if site.dc_production else planned.flows["production"]
        net = self._need(produced, delivered)
        if not site.dc_production:
            over = net - net.clip(-site.export_limit_mw, site.import_limit_mw)
            produced = (produced + over).clip(site.least_production_mw, site.production_mw)
            net = self._need(produced, delivered)
        breach = np.abs(net - net.clip(-site.export_limit_mw, site.import_limit_mw))
        return {"import": np.maximum(net, -site.export_limit_mw), "production": produced}, breach

    def tables(self, operation: Operation) -> dict[str, pd.DataFrame]:
        site, net, produced = self.site, operation.flows["import"], operation.flows["production"]
        columns = {
            "step": np.arange(self.span.steps),
            "price": site.price,
            "sell_price": site.sell_price,
            "load_mw": site.load_mw,
            "production_mw": produced,
            "curtailed_mw": site.production_mw - produced,
            "import_mw": net.clip(0),
            "export_mw": (-net).clip(0),
        }
        return {"site": pd.DataFrame(columns)}

    def describe(self, node: int, short: bool) -> tuple[str, str]:
        blocks = ", shorten site.trading_minutes" * (len(np.unique(self.site.block)) < self.span.steps)
        if short:
            return "the site", f"Raise site.import_limit_mw{blocks} or the battery's size, or ease final_soc."
        curtail = "" if self.site.curtail else ", set site.curtail = true"
        return "the site", f"Raise site.export_limit_mw{curtail}{blocks} or ease final_soc."

    @property
    def high_price(self) -> float:
        return max(super().high_price, 2 * float(np.abs([self.site.price, self.site.sell_price]).max()))

    def cost_of_change(self, flows: Flows, leeway_mw: float, change_mw: Floats) -> Floats:
        """The true cost, with the peaks raised by the leeway and every broken limit priced dearly."""
        site = self.site
        if site.dc_production or len(np.unique(site.block)) < self.span.steps:
            return super().cost_of_change(flows, leeway_mw, change_mw)
        lowest = (flows["import"] + flows["production"] - site.production_mw)[:, None] - change_mw
        highest = lowest + (site.production_mw - site.least_production_mw)[:, None]
        cap = np.full((self.span.steps, 1), np.inf)
        for charge, peak in zip(site.demand_charges, self._peaks(flows["import"]), strict=True):
            cap = np.minimum(cap, np.append(peak + leeway_mw, np.inf)[charge.period, None])
        costs = []
        for wanted in (-site.export_limit_mw, 0, np.minimum(cap, site.import_limit_mw)):
            net = np.clip(wanted, lowest, highest)
            breach = np.abs(net - net.clip(-site.export_limit_mw, site.import_limit_mw))
            energy = (
                net * np.where(net > 0, site.price[:, None], site.sell_price[:, None]) + 20 * self.high_price * breach
            )
            costs.append(self.span.step_hours * energy + self._peak_price[:, None] * (net - cap).clip(0))
        return np.min(costs, axis=0)

    def connection(self, model: Any) -> Connection | None:
        site, charges = self.site, self.site.demand_charges
        if not charges and site.import_limit_mw == site.export_limit_mw == np.inf:
            return None
        metered = [each.period == period for each in charges for period in range(len(each.price_per_mw))]
        prices = [price for each in charges for price in each.price_per_mw @ _billed_shares(each)]
        return Connection(
            least_mw=site.load_mw - site.production_mw,
            most_mw=site.load_mw - site.least_production_mw,
            import_limit_mw=site.import_limit_mw,
            export_limit_mw=site.export_limit_mw,
            peaks=list(model.metered.values()),
            unit_mw=self.unit_mw,
            metered=np.array(metered, dtype=bool).reshape(-1, self.span.steps),
            cost_per_mw=np.array(prices) / self.unit_cost,
        )

    def may_cut(self, step: int) -> bool:
        return bool(self.site.block[step] != self.site.block[step - 1])

    @property
    def _storage_mw(self) -> float:
        return sum(
            each.converter.power_mw if each.converter else 2 * max(each.charge_mw, each.discharge_mw)
            for each in self.batteries
        )

    @property
    def _converter_mw(self) -> float:
        converter = self.batteries[0].converter
        assert converter is not None
        return converter.power_mw

    def _need(self, produced: Floats, schedules: Sequence[Schedule]) -> Floats:
        return self.site.load_mw - (0 if self.site.dc_production else produced) - sum(each.power for each in schedules)

    @property
    def _peak_price(self) -> Floats:
        """Of a MW more on every peak that a step counts for."""
        prices = (np.append(each.price_per_mw, 0)[each.period] for each in self.site.demand_charges)
        return sum(prices, np.zeros(self.span.steps))

    def _peaks(self, net: Floats) -> list[Floats]:
        peaks = [each.copy() for each in self.least_peak]
        for charge, peak in zip(self.site.demand_charges, peaks, strict=True):
            inside = charge.period >= 0
            np.maximum.at(peak, charge.period[inside], net[inside])
        return peaks


def _billed_shares(charge: DemandCharge) -> Floats:
    """Period by period: the share of the latter's peak that the former is billed for at least."""
    return np.maximum(charge.ratchet, np.eye(len(charge.price_per_mw)))
