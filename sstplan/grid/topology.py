"""Which buses are connected to which."""

from sstplan.grid.network import Network


def islands(network: Network) -> list[list[int]]:
    """The groups of buses that branches join, all in the order of the file. DC lines join nothing."""
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from(network.index)
    graph.add_edges_from((branch.from_bus, branch.to_bus) for branch in network.branches)
    groups = [sorted(group, key=network.index.__getitem__) for group in networkx.connected_components(graph)]
    return sorted(groups, key=lambda group: network.index[group[0]])
