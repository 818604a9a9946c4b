"""The subproblem for the built-in interior-point method, with flows as a dense linear map of the injections."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.subproblem.day_equations import DayRows
from sstplan.planning.subproblem.elimination import REGULARISATION, batch_days, batch_periods
from sstplan.planning.subproblem.formulation import Fleet
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.planning.subproblem.unit_days import Layout
from sstplan.solvers.program import Solution

UNIT_SHARE = 0.08
"""The weight of the units' bounds in the barrier. At 1 their sheer number inflates the sizes, and bends the path."""
START_GAP = 4
"""The units' complementarity at the start, as a multiple of their energy cost."""

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Newton:
    """Variables: offers, watched flows, fleet. Rows: watched flows, each island's balance, the fleet's."""

    def __init__(self, fleet: Fleet, watched: Flags, mapper: Mapper = map) -> None:
        self.fleet, self.market, self.mapper = fleet, fleet.market, mapper
        market, system = self.market, self.market.system
        self.flows = flows = system.flows
        self.days = system.demand.shape[:2]
        self.watched = watched
        self.members: Floats = np.eye(len(flows.references))[flows.island]
        lines = np.nonzero(self.watched)[2]
        self.offer_count, self.flow_count = len(market.offer), len(lines)
        self.boxed = boxed = self.offer_count + self.flow_count
        self.network_rows = self.flow_count + len(flows.references) * self.days[0] * self.days[1]

        reach = 100 * system.unlimited_mw
        low, high = np.clip([flows.lower_mw[lines], flows.upper_mw[lines]], -reach, reach) / market.power_unit
        self.lower = np.concatenate([market.part.lower, low, fleet.part.lower])
        self.upper = np.concatenate([market.part.upper, np.maximum(high, low + 1e-9)])
        self.curvature = 2 * np.concatenate([market.part.curvature, np.zeros(self.flow_count + fleet.count)])
        nothing = sparse.csc_array((system.demand.size, self.flow_count))
        self.injection = sparse.hstack([market.part.injection, nothing, fleet.part.injection], format="csc")
        self.slopes = sparse.vstack(
            [
                sparse.eye_array(len(self.lower), format="csr"),
                sparse.block_diag([-sparse.eye_array(boxed), fleet.headroom], "csr"),
            ],
            format="csr",
        )
        self.offsets = np.concatenate([-self.lower, self.upper, np.zeros(fleet.headroom.shape[0])])
        shares = np.full(len(self.offsets), UNIT_SHARE)
        shares[:boxed] = shares[boxed + fleet.daily_count : len(self.lower) + boxed] = 1
        self.shares = shares / shares.sum()
        self.fixed_flow = flows.change(market.fixed_injection) + flows.unloaded_mw / market.power_unit
        fixed_prices = flows.prices(
            np.zeros((*self.days, len(flows.references))), 2 * market.line_loss * self.fixed_flow
        )
        self.cost = np.concatenate([market.part.cost, np.zeros(self.flow_count), fleet.part.cost])
        self.cost -= self.injection.T @ fixed_prices.ravel()
        balance = (market.fixed_injection @ self.members).ravel()
        self.right = np.concatenate([-self.fixed_flow[self.watched], balance, fleet.right])
        self._plan_elimination()

    def _plan_elimination(self) -> None:
        """A period's elements are the ports that have offers in it, its watched lines and its islands."""
        market, system, fleet, units = self.market, self.market.system, self.fleet, self.fleet.units
        (scenarios, steps), problem = self.days, fleet.problem
        buses, site = np.unique(units.bus, return_inverse=True)
        efficiency, keep = problem.efficiency[fleet.candidate, None], problem.keep[fleet.candidate, None]
        windows = np.eye(len(problem.cycles))[problem.window]
        day = DayRows.of(system.step_hours * units.running, efficiency, keep, windows)
        layout = Layout(day, units.running, -units.size_rows[:, steps:, 0], site, np.eye(len(buses))[:, site])
        self.sites, self.day_batches = len(buses), batch_days(layout, scenarios)

        ports, port = np.unique(system.offers.port[market.offer], return_inverse=True)
        lines, period = np.flatnonzero(self.watched.any(axis=(0, 1))), market.scenario * steps + market.step
        offered = np.zeros((scenarios * steps, len(ports)), dtype=bool)
        offered[period, port] = True
        balanced = np.ones((len(offered), self.members.shape[1]), dtype=bool)
        present = [offered, self.watched[:, :, lines].reshape(len(offered), len(lines)), balanced]
        self.port_count = int(offered.sum())
        firsts = (0, self.port_count, self.port_count + self.flow_count)
        place = np.hstack(
            [each.cumsum().reshape(each.shape) - 1 + first for each, first in zip(present, firsts, strict=True)]
        )
        self.slot: Ints = place[period, port]

        patterns = system.ports[:, np.concatenate([ports, buses])].T.toarray()
        carried, elements = self.flows.change(patterns), place.shape[1]
        sources = np.concatenate([np.arange(len(ports)), elements + 1 + np.arange(len(buses))])
        losses, rows = np.zeros((2, elements + 1 + len(buses), elements + 1 + len(buses)))
        losses[np.ix_(sources, sources)] = (
            2 * (carried * system.line_loss * market.power_unit / market.price_unit) @ carried.T
        )
        rows[sources, len(ports) : elements] = np.hstack([carried[:, lines], -patterns @ self.members])
        self.period_batches = batch_periods(
            np.hstack(present), place, market.weight.repeat(steps), losses, rows + rows.T
        )

    def _each(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> list[Any]:
        return list(self.mapper(function, batches))

    def multiply(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        injection = (self.injection @ x).reshape(*self.days, -1)
        flow = self.flows.change(injection)
        gradient = self.curvature * x - self.injection.T @ self.flows.prices(*self._prices(flow, y)).ravel()
        gradient[self.offer_count : self.boxed] -= y[: self.flow_count]
        gradient[self.boxed :] += self.fleet.equalities.T @ y[self.network_rows :]
        watched = flow[self.watched] - x[self.offer_count : self.boxed]
        return gradient, np.concatenate(
            [watched, -(injection @ self.members).ravel(), self.fleet.equalities @ x[self.boxed :]]
        )

    def _prices(self, flow: Floats, y: Floats) -> tuple[Floats, Floats]:
        line_price = 2 * self.market.line_loss * flow
        line_price[self.watched] += y[: self.flow_count]
        return y[self.flow_count : self.network_rows].reshape(*self.days, -1), line_price

    def factorise(self, weights: Floats) -> None:
        fleet, units, count = self.fleet, self.fleet.units, len(self.lower)
        curvature = self.curvature + weights[:count] + REGULARISATION
        curvature[: self.boxed] += weights[count : count + self.boxed]
        daily, slack, sizes = self._split_fleet(curvature)

        # Measuring each capped variable from a point that moves with its size leaves every curvature on the diagonal.
        pull: Floats = weights[count + self.boxed :].reshape(units.cap.shape)
        own = daily[:, :, : pull.shape[2]]
        self.shift: Floats = pull / (own + pull) * units.cap
        sizes += self._to_sizes(self.shift * own * units.cap)
        own += pull

        self.flexibility = 1 / curvature
        offers, flows = self.flexibility[: self.offer_count], self.flexibility[self.offer_count : self.boxed]
        self.stiffness = 1 / np.bincount(self.slot, offers, self.port_count)
        balances = np.full(self.network_rows - self.flow_count, -1e-3 * REGULARISATION)
        diagonal = np.concatenate([self.stiffness, -flows - 1e-3 * REGULARISATION, balances, [1.0]])
        flexible = self._split_fleet(self.flexibility)[0]

        supply = np.empty((*self.days, self.sites, self.sites))
        self._each(
            lambda batch: batch.factorise(diagonal, supply.reshape(-1, self.sites, self.sites)), self.period_batches
        )
        parts = self._each(lambda batch: batch.factorise(supply, flexible, self.shift), self.day_batches)
        over_sizes = np.diag(sizes) + sum(parts)
        give = np.diag(fleet.size_slack @ (1 / slack) + 1e-3 * REGULARISATION)
        self.top = lapack.dgetrf(np.block([[over_sizes, fleet.size_rows.T], [fleet.size_rows, -give]]))[:2]

    def invert(self, dual: Floats, primal: Floats) -> tuple[Floats, Floats]:
        fleet, offers, boxed = self.fleet, self.offer_count, self.boxed
        size_rows = len(fleet.size_right)
        free = self.flexibility * dual
        unpriced = np.bincount(self.slot, free[:offers], self.port_count)
        network = np.concatenate([unpriced * self.stiffness, primal[: self.network_rows], [0.0]])
        network[self.port_count : self.port_count + self.flow_count] += free[offers:boxed]
        daily, _, sizes = self._split_fleet(dual)
        unit_rows = primal[self.network_rows : -size_rows].reshape(*fleet.shape[:2], -1)

        at_sites = np.empty((*self.days, self.sites))
        self._each(lambda batch: batch.reduce(network, at_sites.reshape(-1, self.sites)), self.period_batches)
        parts = self._each(lambda batch: batch.reduce(at_sites, daily, unit_rows), self.day_batches)
        felt = sizes + self._to_sizes(daily[:, :, : self.shift.shape[2]] * self.shift) - sum(parts)
        unmet = primal[-size_rows:] - fleet.size_slack @ self._split_fleet(free)[1]
        top = lapack.dgetrs(*self.top, np.concatenate([felt, unmet]))[0]

        dx, multipliers = np.empty_like(dual), np.empty_like(unit_rows)
        new_daily, new_slack, new_sizes = self._split_fleet(dx)
        new_sizes[:] = top[:-size_rows]

        self._each(lambda batch: batch.expand(new_sizes, at_sites, new_daily, multipliers), self.day_batches)
        self._each(lambda batch: batch.expand(at_sites.reshape(-1, self.sites), network), self.period_batches)
        new_daily[:, :, : self.shift.shape[2]] += self.shift * new_sizes.reshape(-1, 2)[:, fleet.units.capped_by]
        pushed = self._split_fleet(dual)[1] - top[-size_rows:] @ fleet.size_slack
        new_slack[:] = self._split_fleet(self.flexibility)[1] * pushed
        network_y = network[self.port_count : -1]
        price = np.concatenate(
            [((network[: self.port_count] - unpriced) * self.stiffness)[self.slot], network_y[: self.flow_count]]
        )
        dx[:boxed] = free[:boxed] + self.flexibility[:boxed] * price
        return dx, np.concatenate([network_y, multipliers.ravel(), top[-size_rows:]])

    def _to_sizes(self, capped: Floats) -> Floats:
        """Sum over the variables that each size caps."""
        return (capped.sum(axis=0) @ np.eye(2)[self.fleet.units.capped_by]).ravel()

    def _split_fleet(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the units' daily variables, the size rows' slacks and the sizes."""
        slacks, sizes = self.boxed + self.fleet.daily_count, len(values) - 2 * len(self.fleet.columns)
        return values[self.boxed : slacks].reshape(self.fleet.shape), values[slacks:sizes], values[sizes:]

    def start(self, guess: Clearing, energy_mwh: Floats) -> tuple[Solution, Floats]:
        """A central point near a dispatch without storage and near these sizes, with multipliers for the bounds."""
        market, fleet, steps, boxed = self.market, self.fleet, self.days[1], self.boxed
        x, energy = np.empty_like(self.lower), energy_mwh / market.power_unit
        x[:boxed] = np.concatenate([guess.output[market.variable], guess.flow[self.watched]]) / market.power_unit
        daily, slack, sizes = self._split_fleet(x)
        sizes[0::2], sizes[1::2] = energy, 0.4 * energy
        daily[:] = 0.3 * energy[:, None]
        daily[:, :, : 3 * steps] = fleet.units.cap * energy[:, None] * np.repeat([0.1, 0.1, 0.5], steps)
        slack[:] = np.maximum((fleet.size_right - fleet.size_rows @ sizes) @ fleet.size_slack, 0.3 * energy.mean())

        y, weight = np.zeros_like(self.right), market.weight[:, None, None] / market.price_unit
        y[self.flow_count : self.network_rows] = (guess.island_price * weight).ravel()
        congestion = (guess.line_price - 2 * market.system.line_loss * guess.flow) * weight
        y[: self.flow_count] = congestion[self.watched]
        unit_rows = y[self.network_rows : -len(fleet.size_right)].reshape(*fleet.shape[:2], -1)
        price = (guess.price[:, :, fleet.units.bus] * weight).swapaxes(1, 2) / market.system.step_hours
        unit_rows[:, :, :steps] = price.mean(axis=2, keepdims=True)

        at_stake = np.maximum(self._split_fleet(self.cost)[2][0::2], np.ptp(price, axis=2).sum(axis=0) / 2) @ energy
        centre = START_GAP * float(at_stake) / fleet.daily_count
        reduced, lower = (self.multiply(x, y)[0] + self.cost)[:boxed], self.lower[:boxed]
        margin = np.minimum(0.3 * (self.upper - lower), 3 * centre**0.5)
        x[:boxed] = np.clip(x[:boxed], lower + margin, self.upper - margin)
        z = centre / (self.slopes @ x + self.offsets)
        z[:boxed] += np.maximum(reduced, 0)
        z[len(x) : len(x) + boxed] += np.maximum(-reduced, 0)
        return Solution(x, y), z

    def sizing(self, solution: Solution) -> Sizing:
        x, y = solution.x, solution.y
        flow = self.flows.change((self.injection @ x).reshape(*self.days, -1)) + self.fixed_flow
        return self.fleet.sizing(x[: self.offer_count], x[self.boxed :], y[self.network_rows :], *self._prices(flow, y))
