"""Voltages along a radial network, from lossless flows (Baran and Wu 1989, doi:10.1109/61.25627)."""

import numpy as np

from sstplan.arrays import Floats
from sstplan.grid.network import AcBus, Network
from sstplan.grid.topology import islands


def is_radial(network: Network) -> bool:
    return 0 < len(network.branches) == len(network.buses) - len(islands(network))


def reactive_demand(network: Network) -> Floats:
    """Each bus's Mvar per MW of demand, which keeps the file's power factor, and its constant Mvar."""
    rows = []
    for bus in network.buses:
        ac = network.ac.get(bus.id, AcBus())
        constant = ac.constant_mvar + ac.shunt_mva.imag
        rows.append((ac.demand_mvar / bus.demand_mw, constant) if bus.demand_mw else (0, ac.demand_mvar + constant))
    return np.array(rows, dtype=float).T


class Feeder:
    """Each island hangs from its source, which holds its set point. Arrays have the bus or branch last."""

    def __init__(self, network: Network) -> None:
        import networkx

        self.network, index = network, network.index
        self.ac = [network.ac.get(bus.id, AcBus()) for bus in network.buses]
        graph = networkx.Graph()
        graph.add_nodes_from(range(len(index)))
        graph.add_edges_from((index[b.from_bus], index[b.to_bus], {"row": r}) for r, b in enumerate(network.branches))
        self.sources = [
            max((index[bus] for bus in part), key=lambda at: (self.ac[at].set_point is not None, self.ac[at].reference))
            for part in islands(network)
        ]
        self.walk = [
            (a, b, graph[a][b]["row"]) for source in self.sources for a, b in networkx.bfs_edges(graph, source)
        ]
        """Each branch with its nearer and its farther bus, outwards."""

    def squared_voltages(self, flow: Floats, drawn_mvar: Floats) -> Floats:
        network, beyond, squared = self.network, drawn_mvar.copy(), np.empty(drawn_mvar.shape)
        for near, far, _ in reversed(self.walk):
            beyond[..., near] += beyond[..., far]
        squared[..., self.sources] = [(self.ac[source].set_point or 1.0) ** 2 for source in self.sources]
        for near, far, row in self.walk:
            branch = network.branches[row]
            outwards = network.index[branch.from_bus] == near
            drop = 2 * (branch.r * flow[..., row] * (1 if outwards else -1) + branch.x * beyond[..., far])
            if outwards:
                squared[..., far] = squared[..., near] / branch.tap**2 - drop / network.base_mva
            else:
                squared[..., far] = (squared[..., near] - drop / network.base_mva) * branch.tap**2
        return squared

    def voltages(self, flow: Floats, served_mw: Floats) -> Floats:
        per_mw, constant = reactive_demand(self.network)
        return np.sqrt(np.maximum(self.squared_voltages(flow, served_mw * per_mw + constant), 0))
