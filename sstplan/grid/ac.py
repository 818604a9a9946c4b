"""pandapower's AC power flow, on a net that is built from the `Network` record alone.

Each branch is its series impedance behind its tap; its shunts go to its buses, and its flows follow from the voltages.
"""

import math
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError, listing
from sstplan.grid.network import AcBus, Network
from sstplan.grid.topology import islands

KV = 100.0
"""Of every bus. All values are per unit, so any would do."""
MOST_ITERATIONS = 15


@dataclass(frozen=True, eq=False)
class Injections:
    """One step of a DC dispatch, by bus."""

    net_mw: Floats
    demand_mw: Floats
    """Served, and without the constant load. Reactive demand follows it."""
    reserve_mw: Floats
    """The losses are shared out in proportion to this."""
    approximate_losses_mw: float


@dataclass(frozen=True, eq=False)
class AcFlow:
    voltage: Floats
    mva: Floats
    """At each branch's heavier end; NaN for a branch without impedance, whose flow the voltages do not tell."""
    losses_mw: float


class PowerFlow:
    """Raises `InputError` if the network lacks a value that the AC power flow needs."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses = [network.ac.get(bus.id, AcBus()) for bus in network.buses]
        if faults := list(self._faults()):
            raise InputError(
                f"{network.source}: {listing(faults)}: a reactive power, shunt or voltage set point is not a valid "
                "number. Correct it."
            )
        branches = network.branches
        self.start = np.array([network.index[each.from_bus] for each in branches])
        self.end = np.array([network.index[each.to_bus] for each in branches])
        self.impedance = np.array([complex(each.r, each.x) for each in branches])
        self.ratio = np.array([each.tap * np.exp(1j * each.shift) for each in branches])
        self.shunts = np.array([each.shunts for each in branches], dtype=complex)
        if ideal := [each.label for each in branches if not (each.r or each.x) and (each.tap != 1 or each.shift)]:
            raise InputError(f"{network.source}: {listing(ideal)} has a tap or shift but no impedance. Give it one.")
        self.islands = [np.array([network.index[bus] for bus in part]) for part in islands(network)]
        self.slacks = [self._slack(part.tolist()) for part in self.islands]
        self._lock = threading.Lock()
        """The net holds one hour at a time, and a cluster's worker may have several threads."""

    def _faults(self) -> Iterator[str]:
        for bus, ac in zip(self.network.buses, self.buses, strict=True):
            values = [ac.demand_mvar, ac.constant_mvar, ac.shunt_mva]
            held = ac.set_point is None or (0 < ac.set_point < math.inf and ac.mvar_range[0] <= ac.mvar_range[1])
            if not (held and np.isfinite(values).all()):
                yield f"bus {bus.id}"
        yield from (each.label for each in self.network.branches if not np.isfinite(each.shunts).all())

    def _slack(self, island: list[int]) -> int:
        """The file's reference bus, or else the bus with the most generation."""
        capacity = np.zeros(len(self.buses))
        for generator in self.network.generators:
            capacity[self.network.index[generator.bus]] += max(generator.max_mw, 0) * generator.in_service
        return max(
            island, key=lambda bus: (self.buses[bus].set_point is not None, self.buses[bus].reference, capacity[bus])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerFlow, (self.network,)

    @cached_property
    def net(self) -> Any:
        import pandapower

        base, every = self.network.base_mva, np.arange(len(self.buses))
        net = pandapower.create_empty_network(sn_mva=base, add_stdtypes=False)
        pandapower.create_buses(net, len(every), KV)
        pandapower.create_loads(net, every, 0.0)
        drawn = np.array([bus.shunt_mva for bus in self.buses], dtype=complex)
        np.add.at(drawn, self.start, base * self.shunts[:, 0].conj() / np.abs(self.ratio) ** 2)
        np.add.at(drawn, self.end, base * self.shunts[:, 1].conj())
        pandapower.create_shunts(net, every, drawn.imag, drawn.real)
        for slack in self.slacks:
            pandapower.create_ext_grid(net, slack, self.buses[slack].set_point or 1.0)
        if held := [row for row, bus in enumerate(self.buses) if bus.set_point and row not in self.slacks]:
            least, most = np.clip([self.buses[row].mvar_range for row in held], -1e9, 1e9).T
            voltages = [self.buses[row].set_point for row in held]
            pandapower.create_gens(net, held, 0.0, voltages, min_q_mvar=least, max_q_mvar=most)
        short = self.impedance == 0
        if short.any():
            pandapower.create_switches(net, self.start[short], self.end[short], "b")
        if not short.all():
            z, ratio = self.impedance[~short], self.ratio[~short]
            pandapower.create_transformers_from_parameters(
                net,
                self.start[~short],
                self.end[~short],
                sn_mva=base,
                vn_hv_kv=KV * np.abs(ratio),
                vn_lv_kv=KV,
                vkr_percent=100 * z.real,
                vk_percent=100 * np.copysign(np.abs(z), z.imag),
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=np.angle(ratio, deg=True),
            )
        return net

    def solve(self, injections: Injections) -> AcFlow | None:
        """None if it does not converge."""
        with self._lock:
            return self._solve(injections)

    def _solve(self, injections: Injections) -> AcFlow | None:
        """A DC dispatch has no losses, so a second run spreads them over the reserve."""
        base_mw = np.array([bus.demand_mw for bus in self.network.buses])
        share = np.divide(injections.demand_mw, base_mw, out=np.ones(len(base_mw)), where=base_mw != 0)
        self.net.load["q_mvar"] = share * [bus.demand_mvar for bus in self.buses] + [
            bus.constant_mvar for bus in self.buses
        ]
        drawn = -injections.net_mw - [bus.shunt_mva.real for bus in self.buses]
        if not self._run(drawn):
            return None
        for island, missing in zip(self.islands, self.net.res_ext_grid["p_mw"], strict=True):
            if (reserve := injections.reserve_mw[island]).any():
                drawn[island] -= reserve * min(missing / reserve.sum(), 1)
        return self._flow() if self._run(drawn) else None

    def _run(self, drawn_mw: Floats) -> bool:
        self.net.load["p_mw"] = drawn_mw
        if not ((self.impedance.imag == 0) & (self.impedance != 0)).any():
            if self._converges("dc"):
                return True
            if self._converges("dc", reactive_limits=False):  # Then the start is not to blame.
                return False
        return self._converges("flat")

    def _converges(self, start: str, reactive_limits: bool = True) -> bool:
        import pandapower

        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp(
                    self.net,
                    init=start,
                    calculate_voltage_angles=True,
                    trafo_model="pi",
                    enforce_q_lims=reactive_limits,
                    max_iteration=MOST_ITERATIONS,
                    tolerance_mva=1e-7,
                    numba=False,  # Compiling takes longer than these few runs.
                    lightsim2grid=False,
                )
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return False
        except Exception as error:  # pandapower refuses some networks with a bare warning or an error of its own.
            raise InputError(f"{self.network.source}: pandapower cannot solve this network ({error}).") from None
        return True

    def _flow(self) -> AcFlow:
        found = self.net.res_bus
        voltage = found["vm_pu"].to_numpy() * np.exp(1j * np.radians(found["va_degree"].to_numpy()))
        start, end, short = voltage[self.start] / self.ratio, voltage[self.end], self.impedance == 0
        current = (start - end) / np.where(short, 1, self.impedance)
        sent = start * (current + self.shunts[:, 0] * start).conj() * self.network.base_mva
        received = end * (current - self.shunts[:, 1] * end).conj() * self.network.base_mva
        mva = np.where(short, np.nan, np.maximum(np.abs(sent), np.abs(received)))
        return AcFlow(np.abs(voltage), mva, float((sent - received).real.sum()))
