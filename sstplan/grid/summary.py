"""The facts that show a user how a network was read."""

import math

from sstplan.grid.network import Network
from sstplan.grid.topology import islands


def summarise(network: Network) -> dict[str, object]:
    """Counts and totals as JSON values. `capacity_mw` leaves out the generators that have no upper limit."""
    running = [generator for generator in network.generators if generator.in_service]
    limits = [max(generator.max_mw, 0.0) for generator in running if math.isfinite(generator.max_mw)]
    return {
        "source": network.source,
        "base_mva": network.base_mva,
        "buses": sum(not bus.internal for bus in network.buses),
        "internal_buses": sum(bus.internal for bus in network.buses),
        "areas": list(dict.fromkeys(bus.area for bus in network.buses)),
        "islands": len(islands(network)),
        "branches": len(network.branches),
        "branches_without_limit": sum(math.isinf(branch.rate_mw) for branch in network.branches),
        "dc_lines": len(network.dc_lines),
        "stores": len(network.stores),
        "generators": len(running),
        "generators_out_of_service": len(network.generators) - len(running),
        "generators_without_cost": sum(generator.cost is None for generator in running),
        "generators_without_limit": len(running) - len(limits),
        "external_grids": sum(generator.external_grid for generator in running),
        "capacity_mw": math.fsum(limits),
        "demand_mw": math.fsum(bus.demand_mw for bus in network.buses),
        "constant_mw": math.fsum(bus.constant_mw for bus in network.buses),
        "notes": [*network.notes, *network.warnings],
    }
