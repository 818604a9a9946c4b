"""Small cases for the readers' tests, and a DC power flow that follows the definition of `Branch`."""

import numpy as np

from sstplan.grid.network import Network

BUS = ["1 3 0 0 0 0 1 1 0 110 1 1.1 0.9", "2 1 50 10 0 0 1 1 0 110 1 1.1 0.9"]
GEN = ["1 0 0 0 0 1 100 1 80 5"]
BRANCH = ["1 2 0.01 0.1 0 60 0 0 0 0 1 -360 360"]
GENCOST = ["2 0 0 3 0.1 20 7"]


def bus(number, demand=0, kind=1, shunt=0, kv=110):
    return f"{number} {kind} {demand} 0 {shunt} 0 1 1 0 {kv} 1 1.1 0.9"


def branch(start, end, x=0.1, rate=0, tap=0, shift=0, status=1, angles="-360 360"):
    return f"{start} {end} 0 {x} 0 {rate} 0 0 {tap} {shift} {status} {angles}"


def case_text(bus=BUS, gen=GEN, branch=BRANCH, gencost=GENCOST, tail=""):
    """A format-2 case. By default its buses are on lines 5-6, gen on 9, branch on 12, gencost on 15 and tail on 17."""
    text = "function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}.items():
        if rows is not None:
            text += f"mpc.{name} = [\n" + "".join(f"\t{row};\n" for row in rows) + "];\n"
    return text + tail


def content(network: Network):
    """All that a network says, but for where it came from."""
    return network.base_mva, network.buses, network.branches, network.generators, network.dc_lines


def dc_flows(network: Network, slack: int, injected_mw=None) -> dict[str, float]:
    """MW by branch label when `slack` balances the demand and the other injections."""
    buses, count = len(network.buses), len(network.branches)
    matrix = np.zeros((buses + count, buses + count))
    known = np.zeros(buses + count)
    for at, one in enumerate(network.buses):
        known[at] = (injected_mw or {}).get(one.id, 0) - one.demand_mw - one.constant_mw
    for at, one in enumerate(network.branches, start=buses):
        ends = [network.index[one.from_bus], network.index[one.to_bus]]
        matrix[ends, at] = matrix[at, ends] = 1, -1
        matrix[at, at] = -one.x * one.tap / network.base_mva
        known[at] = one.shift
    reference = network.index[slack]
    matrix[reference], known[reference] = np.eye(buses + count)[reference], 0
    flows = np.linalg.lstsq(matrix, known, rcond=None)[0][buses:]
    return {one.label: flow for one, flow in zip(network.branches, flows, strict=True)}
