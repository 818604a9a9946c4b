"""The subproblem for the built-in interior-point method, with flows as a dense linear map of the injections."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.elimination import REGULARISATION, Group, Layout
from sstplan.planning.formulation import Fleet
from sstplan.planning.operation import Dispatch, Operation
from sstplan.solvers.program import Solution

GROUP_ENTRIES = 400_000
"""Matrix entries per group of scenarios: enough to hide Python's overhead, few enough to stay in cache."""
ABSENT = 1e30

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class _Placed:
    """A group, and where its network rows stand in the vector of all ports and constraint rows."""

    group: Group
    rows: Ints


class Newton:
    """Variables: offers, watched flows, fleet. Rows: watched flows, each island's balance, the fleet's."""

    def __init__(self, fleet: Fleet, watched: Flags, mapper: Mapper = map) -> None:
        self.fleet, self.market, self.mapper = fleet, fleet.market, mapper
        market, system = self.market, self.market.system
        self.flows = flows = system.flows
        self.days = system.demand.shape[:2]
        self.watched: Flags = np.repeat(watched[:, None, :], system.steps, axis=1)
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
        self.fixed_flow = flows.change(market.fixed_injection) + flows.unloaded_mw / market.power_unit
        fixed_prices = flows.prices(
            np.zeros((*self.days, len(flows.references))), 2 * market.line_loss * self.fixed_flow
        )
        self.cost = np.concatenate([market.part.cost, np.zeros(self.flow_count), fleet.part.cost])
        self.cost -= self.injection.T @ fixed_prices.ravel()
        balance = (market.fixed_injection @ self.members).ravel()
        self.right = np.concatenate([-self.fixed_flow[self.watched], balance, fleet.right])
        self._plan_elimination(watched)

    def _plan_elimination(self, watched: Flags) -> None:
        market, system, units = self.market, self.market.system, self.fleet.units
        (scenarios, steps), islands = self.days, self.members.shape[1]
        buses, site = np.unique(units.bus, return_inverse=True)
        rows = np.concatenate([units.rows, units.draw], axis=1)
        layout = Layout(units, rows, site, np.eye(len(buses))[:, site])

        ports, port = np.unique(system.offers.port[market.offer], return_inverse=True)
        present = np.zeros((scenarios, len(ports)), dtype=bool)
        present[market.scenario, port] = True
        self.port_count = scenarios * steps * len(ports)
        self.slot: Ints = (market.scenario * steps + market.step) * len(ports) + port
        patterns = system.ports[:, np.concatenate([ports, buses])].T.toarray()
        carried = self.flows.change(patterns)
        losses = 2 * (carried * system.line_loss * market.power_unit / market.price_unit) @ carried.T
        constraints = np.hstack([carried, -patterns @ self.members])

        # Where each scenario's rows stand in the vector of ports, watched flows and balances. Padding is its last entry.
        first_flow = self.port_count + steps * (np.cumsum(watched.sum(axis=1)) - watched.sum(axis=1))
        first_balance = self.port_count + self.flow_count
        step, padding = np.arange(steps)[:, None], self.port_count + self.network_rows
        widths = present.sum(axis=1) + watched.sum(axis=1) + islands
        entries = steps * (widths.max() + len(buses)) ** 2 + rows.size + (steps * len(buses)) ** 2
        self.placed = []
        parts = (
            min(scenarios, 2 * -(-scenarios * entries // (2 * GROUP_ENTRIES)))
            if scenarios * entries > GROUP_ENTRIES
            else 1
        )
        for members in np.array_split(np.argsort(widths, kind="stable"), parts):
            width = widths[members].max()
            network = np.zeros((len(members), width + len(buses), width + len(buses)))
            places = np.full((len(members), steps, width), padding)
            for matrix, place, scenario in zip(network, places, members, strict=True):
                own, lines = np.flatnonzero(present[scenario]), np.flatnonzero(watched[scenario])
                sources = np.concatenate([own, len(ports) + np.arange(len(buses))])
                at = np.concatenate([np.arange(len(own)), width + np.arange(len(buses))])
                block = constraints[np.ix_(sources, np.concatenate([lines, watched.shape[1] + np.arange(islands)]))]
                matrix[np.ix_(at, at)] = market.weight[scenario] * losses[np.ix_(sources, sources)]
                matrix[at, len(own) : widths[scenario]], matrix[len(own) : widths[scenario], at] = block, block.T
                period = scenario * steps + step
                place[:, : widths[scenario]] = np.hstack(
                    [
                        period * len(ports) + own,
                        first_flow[scenario] + step * len(lines) + np.arange(len(lines)),
                        first_balance + period * islands + np.arange(islands),
                    ]
                )
            self.placed.append(_Placed(Group(layout, members, network), places))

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
        pull, capped = weights[count + self.boxed :].reshape(units.cap.shape), np.arange(len(units.capped_by))
        own = daily[:, :, : len(capped)]
        share = pull / (own + pull)
        sizes += ((share * own * units.cap**2).sum(axis=0) @ np.eye(2)[units.capped_by]).ravel()
        own += pull
        self.shift = np.zeros((*fleet.shape, 2))
        self.shift[:, :, capped, units.capped_by] = share * units.cap

        self.flexibility = 1 / curvature
        offers, flows = self.flexibility[: self.offer_count], self.flexibility[self.offer_count : self.boxed]
        self.stiffness = 1 / (np.bincount(self.slot, offers, self.port_count) + 1 / ABSENT)
        balances = np.full(self.network_rows - self.flow_count, -1e-3 * REGULARISATION)
        diagonal = np.concatenate([self.stiffness, -flows - 1e-3 * REGULARISATION, balances, [1.0]])
        flexible = self._split_fleet(self.flexibility)[0]

        def eliminate(placed: _Placed) -> Floats:
            members = placed.group.scenarios
            return placed.group.factorise(diagonal[placed.rows], flexible[members], self.shift[members])

        over_sizes = np.diag(sizes) + sum(self.mapper(eliminate, self.placed))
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

        def reduce(placed: _Placed) -> Floats:
            members = placed.group.scenarios
            return placed.group.reduce(network[placed.rows], daily[members], unit_rows[members])

        felt = sizes + (daily[:, :, None, :] @ self.shift).sum(axis=0).ravel() - sum(self.mapper(reduce, self.placed))
        unmet = primal[-size_rows:] - fleet.size_slack @ self._split_fleet(free)[1]
        top = lapack.dgetrs(*self.top, np.concatenate([felt, unmet]))[0]

        dx, multipliers = np.empty_like(dual), np.empty_like(unit_rows)
        new_daily, new_slack, new_sizes = self._split_fleet(dx)
        new_sizes[:] = top[:-size_rows]

        def expand(placed: _Placed) -> None:
            members = placed.group.scenarios
            network[placed.rows], new_daily[members], multipliers[members] = placed.group.expand(new_sizes)

        list(self.mapper(expand, self.placed))
        new_daily += (self.shift @ new_sizes.reshape(-1, 2, 1))[..., 0]
        pushed = self._split_fleet(dual)[1] - top[-size_rows:] @ fleet.size_slack
        new_slack[:] = self._split_fleet(self.flexibility)[1] * pushed
        network_y = network[self.port_count : -1]
        price = np.concatenate(
            [((network[: self.port_count] - unpriced) * self.stiffness)[self.slot], network_y[: self.flow_count]]
        )
        dx[:boxed] = free[:boxed] + self.flexibility[:boxed] * price
        return dx, np.concatenate([network_y, multipliers.ravel(), top[-size_rows:]])

    def _split_fleet(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the units' daily variables, the size rows' slacks and the sizes."""
        slacks, sizes = self.boxed + self.fleet.daily_count, len(values) - 2 * len(self.fleet.columns)
        return values[self.boxed : slacks].reshape(self.fleet.shape), values[slacks:sizes], values[sizes:]

    def start(self, guess: Dispatch, centre: float = 0.3) -> tuple[Solution, Floats]:
        """A point well inside the bounds and near a dispatch without storage, with multipliers for the bounds."""
        market, fleet, steps = self.market, self.fleet, self.days[1]
        x = np.empty_like(self.lower)
        near = np.concatenate([guess.output[market.variable], guess.flow[self.watched]]) / market.power_unit
        lower = self.lower[: self.boxed]
        margin = np.minimum(0.3 * (self.upper - lower), 1.0)
        x[: self.boxed] = np.clip(near, lower + margin, self.upper - margin)
        daily, slack, sizes = self._split_fleet(x)
        energy = 10 / len(fleet.columns) ** 0.5
        sizes[0::2], sizes[1::2] = energy, 0.4 * energy
        daily[:] = 0.3 * energy
        daily[:, :, : 3 * steps] = fleet.units.cap * energy * np.repeat([0.1, 0.1, 0.5], steps)
        slack[:] = np.maximum((fleet.size_right - fleet.size_rows @ sizes) @ fleet.size_slack, 0.5 * energy)

        y, weight = np.zeros_like(self.right), market.weight[:, None, None] / market.price_unit
        y[self.flow_count : self.network_rows] = (guess.island_price * weight).ravel()
        congestion = (guess.line_price - 2 * market.system.line_loss * guess.flow) * weight
        y[: self.flow_count] = congestion[self.watched]
        unit_rows = y[self.network_rows : -len(fleet.size_right)].reshape(*fleet.shape[:2], -1)
        unit_rows[:, :, :steps] = (guess.price * weight).mean(axis=1)[
            :, fleet.units.bus, None
        ] / market.system.step_hours

        reduced = self.multiply(x, y)[0] + self.cost
        z = centre / (self.slopes @ x + self.offsets)
        z[: self.boxed] += np.maximum(reduced[: self.boxed], 0)
        z[len(x) : len(x) + self.boxed] += np.maximum(-reduced[: self.boxed], 0)
        return Solution(x, y), z

    def operation(self, solution: Solution) -> Operation:
        x, y = solution.x, solution.y
        flow = self.flows.change((self.injection @ x).reshape(*self.days, -1)) + self.fixed_flow
        return self.fleet.operation(
            x[: self.offer_count], x[self.boxed :], y[self.network_rows :], *self._prices(flow, y)
        )
