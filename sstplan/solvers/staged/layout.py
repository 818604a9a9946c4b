"""Numbering the unknowns and limits of a staged program, and laying out its arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Indices, Ints
from sstplan.solvers.staged.kernels import arrays
from sstplan.solvers.staged.operations import LIMITS, SCRATCH, SLOTS, SPACES, TABLE, VARIABLES
from sstplan.solvers.staged.program import Device, Network, Ranges, StagedProgram, Stencil, row_count
from sstplan.solvers.staged.recording import Recording, record

_NONE, _NO_TABLE = np.zeros(0), np.zeros((0, 0))
_NO_RANGES = Ranges(np.zeros(0, int), np.zeros(0, int), _NONE, _NONE)
_NO_NETWORK = Network(_NO_RANGES, _NONE, _NONE, _NO_RANGES, _NO_TABLE, _NO_TABLE, _NONE, _NO_TABLE)


class DeviceRanges(NamedTuple):
    """A device's part of the unknowns, the limits and the table."""

    variables: slice
    links: slice
    """Their part of `Steps.unknown`."""
    limits: slice
    profiles: slice
    sums: list[Ints]
    """The unknown of each row, by scenario."""


class _Counter:
    def __init__(self, start: int = 0) -> None:
        self.end = start

    def take(self, count: int) -> slice:
        self.end += count
        return slice(self.end - count, self.end)


def _numbers(part: slice) -> Ints:
    return np.arange(part.start, part.stop)


def _aligned(length: int) -> Floats:
    """Zeros that start on a line of the processor's cache."""
    room = np.zeros(length + arrays.PADDING + 8)
    return room[-room.ctypes.data // 8 % 8 :][: length + arrays.PADDING]


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)])


class Layout:
    def __init__(self, program: StagedProgram) -> None:
        self.program, self.network = program, program.network or _NO_NETWORK
        self.scenarios, self.steps = program.shape
        self.periods = self.scenarios * self.steps
        self._place_slots()
        self._choose_ports()
        self._number()
        steps, pairs = self._steps()
        periods = self._periods()
        scenarios, coupling = self._scenarios(pairs, periods)
        joint, top = len(self._top), self._top
        stride = 2 * self._links + self._own_rows + scenarios.joint.shape[1] - self._links * (self.steps - 1)
        top_front = scenarios.first_front + self.scenarios * stride * (self._own_rows + scenarios.joint.shape[1])
        top_pivot = scenarios.first_pivot + self.scenarios * self._own_rows
        count, matrix = len(program.joint.cost), np.zeros((joint, joint))
        matrix[count:, :count] = program.joint.rows
        widest = max(self._own_rows + stride, joint, len(coupling.slot), self._widest_period)
        lengths = [top_front + joint**2, top_pivot + joint, self.joint_rows.stop, widest]
        lengths.append(arrays.PACKED_ROWS * (max(stride, joint, self._widest_period) + 8))
        self.newton = arrays.Newton(
            self.joint.stop,
            steps,
            self._singles(),
            periods,
            coupling,
            scenarios,
            arrays.Top(top_front, top_pivot, self._joint_unknown[top], (matrix + matrix.T)[np.ix_(top, top)]),
            arrays.Factor(*map(_aligned, lengths)),
            arrays.Team(True, self.upper_limits.stop, 0, 0, np.zeros((0, 0), dtype=np.intp), np.zeros((0, 0))),
        )

    def _place_slots(self) -> None:
        """Give each slot its place in a scenario's front, by step.

        Sums that start late come first in the border: their rows are zero for most of the elimination, and are skipped.
        """
        devices, steps, variables = self.program.devices, self.steps, len(self.program.joint.cost)
        firsts = [
            np.unique(place.by_step, return_index=True)[1]
            for each in devices
            for place in each.sums
            if place.joint is None
        ]
        link_counts = [0 if each.joins else row_count(each.stencil.links) for each in devices]
        self._links = links = sum(link_counts)
        first = np.concatenate([np.zeros(0, int), *firsts])
        self._sum_places = links * (steps - 1) + np.argsort(np.argsort(-first, kind="stable"))
        self._own_rows = links * steps + len(first)
        block = np.append(self._own_rows - links, links * np.arange(steps - 1))
        joint, self._places, self._sums = [np.zeros((self.scenarios, 0), int)], [], []
        link, sums, shared = _Counter(), _Counter(), _Counter(self._own_rows)
        linked: list[Ints] = []
        for device, count in zip(devices, link_counts, strict=True):
            rows = []
            for number, place in enumerate([*device.sizes, *device.sums]):
                if place.joint is None:
                    rows.append(self._sum_places[sums.take(place.by_step.max() + 1)])
                else:
                    rows.append(_numbers(shared.take(place.joint.shape[1])))
                    joint.append(place.joint + variables * (number >= len(device.sizes)))
            by_step = [each[place.by_step] for each, place in zip(rows, [*device.sizes, *device.sums], strict=True)]
            own = _numbers(link.take(count))[:, None] + block
            own = np.array([own, np.roll(own, -1, axis=1)])  # The places of its links, and of what it hands on.
            if device.seams is not None and count:
                own[0, :, 0], own[1, :, -1] = _numbers(shared.take(2 * count)).reshape(2, count)
                joint.append(device.seams.reshape(self.scenarios, -1) + variables)
            linked.append(linked[device.joins[0]][:, [device.joins[1]]] if device.joins else own)
            sizes = len(device.sizes)
            self._places.append(np.array([*by_step[:sizes], *linked[-1][0], *linked[-1][1], *by_step[sizes:]]))
            self._sums.append(rows[sizes:])
        self._joint = np.hstack(joint)
        # Some rows have a pivot from the start, and give the variables theirs. The other rows get theirs from those.
        every = np.arange(variables + len(self.program.joint.right))
        first = np.isin(every, variables + self.program.pivoted_rows)
        self._top = np.argsort(np.where(every < variables, 1, 2 * ~first), kind="stable")

    def _choose_ports(self) -> None:
        """In each period: the other ports that have offers, then the sites."""
        network, ports = self.network, len(self.network.losses)
        sites, self._site = np.unique([each.port for each in self.program.devices], return_inverse=True)
        self._sites = len(sites) if ports else 0
        order = np.argsort(np.isin(np.arange(ports), sites), kind="stable")
        present = np.zeros((self.periods if ports else 0, ports), dtype=bool)
        offered = network.offers.period, np.argsort(order)[network.offers.at]
        present[offered] = present[:, ports - self._sites :] = True
        self.port_period, position = np.nonzero(present)
        self.port, self._port_start = order[position], _starts(present.sum(axis=1))
        self.offer_port = present.cumsum().reshape(present.shape)[offered] - 1

    def _number(self) -> None:
        program, network, unknowns = self.program, self.network, _Counter()
        self._variables = [unknowns.take(each.cost.size) for each in program.devices]
        self.ranged = network.watched.lower < network.watched.upper
        self.offers, self.watched_slacks = unknowns.take(len(network.cost)), unknowns.take(int(self.ranged.sum()))
        self.sum_slacks = unknowns.take(self.scenarios * len(self._sum_places))
        self.joint_slacks = unknowns.take(int((~program.joint.exact).sum()))
        self.injections, self.joint = unknowns.take(len(self.port)), unknowns.take(len(program.joint.cost))
        self.prices, self.watched = unknowns.take(len(self.port)), unknowns.take(len(self.ranged))
        self._rows = unknowns.take(self.scenarios * self._own_rows)
        self.joint_rows = unknowns.take(len(program.joint.right))
        self._joint_unknown = np.append(_numbers(self.joint), _numbers(self.joint_rows))
        self._by_place = np.hstack([_numbers(self._rows).reshape(self.scenarios, -1), self._joint_unknown[self._joint]])

        limits = _Counter()
        self._limits = [limits.take(row_count(each.stencil.limits) * self.periods) for each in program.devices]
        self.lower_limits = limits.take(self.joint_slacks.stop - self.offers.start)
        self.upper_limits = limits.take(self.watched_slacks.stop - self.offers.start)

    def _steps(self) -> tuple[arrays.Steps, Ints]:
        """Return the devices' recordings, and each pair of slots with its row of the table and its device."""
        periods, table, slots = self.periods, _Counter(self.upper_limits.stop), _Counter()
        recordings, operations, pairs, unknown = list[Recording](), [], [], []
        self.devices: list[DeviceRanges] = []
        self._port_slots = []
        cached = min(periods, arrays.CACHED_PERIODS)
        for number, (device, places) in enumerate(zip(self.program.devices, self._places, strict=True)):
            stencil = device.stencil if self._sites else _unplugged(device)
            recordings.append(recording := record(stencil, len(device.sizes), len(device.profiles)))
            variables, limits = self._variables[number], self._limits[number]
            own, slot = table.take(recording.table_rows * periods), slots.take(len(places) + bool(self._sites))
            starts = {TABLE: own.start, LIMITS: limits.start, VARIABLES: variables.start, SLOTS: slot.start * periods}
            operations.append(_with_offsets(recording, starts, periods, cached))
            found = recording.pairs
            rows = own.start + periods * found[:, 2]
            pairs.append(np.column_stack([found[:, :2] + slot.start, rows, np.full(len(found), number)]))
            unknown.append(self._by_place[:, places].swapaxes(0, 1).ravel())
            if self._sites:
                unknown.append(self.prices.start + self._port_start[1:] - self._sites + self._site[number])
                self._port_slots.append(slot.stop - 1)
            first_link = (slot.start + len(device.sizes)) * periods
            self.devices.append(
                DeviceRanges(
                    variables,
                    slice(first_link, first_link + row_count(stencil.links) * periods),
                    limits,
                    slice(own.start, own.start + len(device.profiles) * periods),
                    [self._by_place[:, rows] for rows in self._sums[number]],
                )
            )
        routines = np.concatenate([each.routines for each in recordings])
        order = np.argsort(routines, kind="stable")
        steps = arrays.Steps(
            periods=periods,
            operations=np.concatenate(operations)[order],
            scales=np.concatenate([each.scales for each in recordings])[order],
            routines=np.searchsorted(routines[order], np.arange(arrays.ROUTINES + 1)),
            table=np.zeros(table.end),
            scratch=_aligned(cached * max(each.scratch_rows for each in recordings)),
            unknown=np.concatenate(unknown, dtype=np.uint32, casting="unsafe"),
        )
        steps.scratch[:cached] = 1
        return steps, np.concatenate(pairs)

    def _singles(self) -> arrays.Singles:
        node = np.concatenate(
            [
                self.prices.start + self.offer_port,
                _numbers(self.watched)[self.ranged],
                self._by_place[:, self._sum_places].ravel(),
                _numbers(self.joint_rows)[~self.program.joint.exact],
            ]
        )
        curvature, capped = np.zeros(len(node)), self.upper_limits.stop - self.upper_limits.start
        curvature[: len(self.offer_port)] = 2 * self.network.curvature
        first, limit = self.offers.start, self.lower_limits.start
        return arrays.Singles(first, limit, capped, node.astype(np.uint32), curvature, np.zeros(len(node)))

    def _periods(self) -> arrays.Periods:
        network, ports = self.network, np.diff(self._port_start)
        rows = np.bincount(network.watched.period, minlength=len(ports))
        self._widest_period = int((ports + rows).max(initial=0)) + self._sites
        return arrays.Periods(
            self._sites,
            self.injections.start,
            self.prices.start,
            self.watched.start,
            self._port_start,
            self.port.astype(np.uint32),
            _starts(rows),
            network.watched.at.astype(np.uint32),
            np.ascontiguousarray(network.effect),
            np.ascontiguousarray(2 * network.losses),
            network.weight.repeat(self.steps),
            _starts((ports + rows) * (ports + rows + self._sites)),
        )

    def _scenarios(self, pairs: Ints, periods: arrays.Periods) -> tuple[arrays.Scenarios, arrays.Coupling]:
        port = np.full((min(self._sites, 1), self.steps), -1)
        place, links = np.vstack([part for each in self._places for part in (each, port)]), self._links
        at_port = np.isin(pairs[:, :2], self._port_slots)
        own, coupled, plain = (pairs[at_port.sum(axis=1) == count] for count in (2, 1, 0))
        order = np.argsort(place[coupled[:, 0]].T, axis=1, kind="stable")
        places = np.take_along_axis(place[coupled[:, 0]].T, order, axis=1)
        tables = (coupled[:, 0], self._site[coupled[:, 3]], coupled[:, 2], order, places, own[:, 1:3])
        coupling = arrays.Coupling(*map(np.ascontiguousarray, tables))

        both = np.vstack([plain, plain[plain[:, 0] != plain[:, 1]][:, [1, 0, 2, 3]]])
        row, column, edge = place[both[:, 0]], place[both[:, 1]], links * (self.steps - 1)
        stride = 2 * links + self._by_place.shape[1] - edge
        target = row * stride + np.where(column < edge, column - row + row % max(links, 1), column - edge + 2 * links)
        upper = (row <= column).any(axis=1)
        scenarios = arrays.Scenarios(
            self.steps,
            links,
            self._own_rows,
            self._rows.start,
            int(periods.front_start[-1]) + self._sites * self._widest_period,  # The last period's corner lies between.
            len(self.port) + len(self.ranged),
            both[upper, 2],
            np.where(row <= column, target, -1)[upper].T.copy(),
            np.argsort(self._top)[self._joint],
        )
        return scenarios, coupling

    def link_unknowns(self, device: int) -> Indices:
        """Return the multipliers of a device's links, by row, scenario and step."""
        return self.newton.steps.unknown[self.devices[device].links].reshape(-1, *self.program.shape)

    def by_period(self, values: Floats) -> Floats:
        return values.reshape(-1, self.scenarios, self.steps)


def _with_offsets(recording: Recording, starts: Mapping[int, int], periods: int, cached: int) -> Ints:
    """Return a recording's operations as `Steps` has them. `starts` has the device's first offset in each space."""
    space, row = recording.operands[:, :, 0], recording.operands[:, :, 1]
    start = np.array([starts.get(each, 0) for each in range(SPACES)])
    offsets = np.where(space == SCRATCH, ~(row * cached), start[space] + row * periods)
    return np.column_stack([recording.kinds, offsets])


def _unplugged(device: Device) -> Stencil:
    return replace(device.stencil, injection=())
