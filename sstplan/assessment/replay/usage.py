"""What a battery did on the days that are kept of a horizon, and what that wore."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.horizon import ROUNDING, Order
from sstplan.assessment.replay.year import Carry
from sstplan.battery.wear import Cycles, activation_cycles, calendar_wear, count_repeating
from sstplan.planning.model.reserves import reserve_name
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE, LOSS, STORED


@dataclass(frozen=True, eq=False)
class Usage:
    """Arrays are by day, and per MWh of nameplate energy. A run of days shares its cycles' wear by their throughput."""

    wear: Floats
    soc: Floats
    throughput: Floats
    discharged: Floats
    excess_loss: Floats
    """Beyond the technology's envelope."""
    at_terminals: Floats
    """The last day's throughput, by step."""
    counted: list[Cycles]
    """Of each day if they repeat, or of all together."""
    start: float
    carry: Carry

    def cycles(self, spans: Floats) -> Cycles:
        return Cycles.joined(self.counted, spans)


def usage_of(order: Order, carry: Carry, values: Mapping[str, Floats], system: System, kept: int) -> Usage:
    technology, hours, reserves = order.battery.technology, system.step_hours, system.scenarios.study.reserves
    days, eta = kept * len(system.weight), technology.efficiency
    own = {name: system.by_day(each)[:days] / order.battery.unit.energy_mwh for name, each in values.items()}
    stored, called = own[STORED], sum((each.activation * own[reserve_name(each)] for each in reserves), 0 * own[STORED])
    relative = np.minimum(
        stored / system.by_day(np.broadcast_to(np.maximum(order.capacity, ROUNDING), values[STORED].shape))[:days], 1
    )
    activated = (eta + 1 / eta) * called * hours
    throughput = ((eta * own[CHARGE] + own[DISCHARGE] / eta) * hours + activated).sum(axis=1)
    if order.stored is None:
        before, shares = np.roll(stored, 1, axis=1), np.eye(days)
        counts = [[count_repeating(day) for day in trace] for trace in (stored, relative)]
        extra = [activation_cycles(day) for day in activated]
    else:
        before = np.append(order.stored, stored.ravel()[:-1]).reshape(stored.shape)
        shares = (throughput[None] + 1e-12) / (throughput.sum() + 1e-12 * days)
        real, residue = carry.residue.extended(stored.ravel())
        cautious, cautious_residue = carry.cautious_residue.extended(relative.ravel())
        counts, extra = [[real], [cautious]], [activation_cycles(activated.ravel())]
        carry = Carry(float(stored[-1, -1]), None, residue, cautious_residue)
    counts = [[Cycles.joined(pair) for pair in zip(each, extra, strict=True)] for each in counts]
    cycling = [[each.wear(technology) for each in found] @ shares for found in counts]
    wear = np.column_stack(
        [calendar_wear(technology, stored), cycling[0], calendar_wear(technology, relative), cycling[1]]
    )
    slack = 0 * stored
    if technology.envelope is not None and LOSS in own:
        slack = own[LOSS] - technology.envelope.loss_mw(1.0, before, own[CHARGE], own[DISCHARGE])
    return Usage(
        wear,
        stored.mean(axis=1),
        throughput,
        own[DISCHARGE].sum(axis=1) * hours,
        (slack * (slack > 100 * ROUNDING)).sum(axis=1) * hours,
        (own[CHARGE] + own[DISCHARGE] + 2 * called)[-1] * hours,
        counts[0],
        order.stored or 0.0,
        carry,
    )
