"""Which buses are connected to which."""

from sstplan.grid.network import BusId, Network


def bridges(network: Network) -> set[int]:
    """The positions of the branches whose loss would split an island."""
    import networkx

    graph = networkx.MultiGraph((branch.from_bus, branch.to_bus) for branch in network.branches)
    ends = set(map(frozenset, networkx.bridges(graph)))
    return {row for row, branch in enumerate(network.branches) if frozenset((branch.from_bus, branch.to_bus)) in ends}


def islands(network: Network) -> list[list[BusId]]:
    """The groups of buses that branches join, all in the order of the file. DC lines join nothing."""
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from(network.index)
    graph.add_edges_from((branch.from_bus, branch.to_bus) for branch in network.branches)
    groups = [sorted(group, key=network.index.__getitem__) for group in networkx.connected_components(graph)]
    return sorted(groups, key=lambda group: network.index[group[0]])
