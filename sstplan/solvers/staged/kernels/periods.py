"""The network's compiled share of a Newton step, one period at a time.

A port's offers and devices inject `flexibility` more for each unit by which its price rises. With that, a period is one
small dense front over its ports' injections and its watched rows. Its border has a column for each site, and ends up
holding how the sites' prices answer to injections there.
"""

from numpy import uint64 as at

from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner
from sstplan.solvers.staged.kernels.arrays import Coupling, Factor, Periods, Steps
from sstplan.solvers.staged.kernels.fronts import Front, backward, corner_of, eliminate, forward

LEAST_FLEXIBILITY = 1e-9
"""The rounding of its inverse reaches the sizes' curvature."""


@inner
def multiply(network: Periods, v: Floats, out: Floats) -> None:
    for period in range(len(network.weight)):
        first, last = network.port_start[period], network.port_start[period + 1]
        for i in range(first, last):
            losses, effect = network.losses[network.port[i]], network.effect[network.port[i]]
            injection, lost, congestion = v[network.first_injection + i], 0.0, 0.0
            for j in range(first, last):
                lost += losses[network.port[at(j)]] * v[at(network.first_injection + j)]
            for j in range(network.row_start[period], network.row_start[period + 1]):
                congestion += effect[network.row[at(j)]] * v[at(network.first_row + j)]
                out[at(network.first_row + j)] += effect[network.row[at(j)]] * injection
            out[network.first_injection + i] += network.weight[period] * lost + congestion - v[network.first_price + i]
            out[network.first_price + i] -= injection


@inner
def _front(network: Periods, period: int) -> tuple[Front, int, int, int]:
    """With its first port, its first row, and how many ports it has."""
    port, row = network.port_start[period], network.row_start[period]
    ports = network.port_start[period + 1] - port
    size = ports + network.row_start[period + 1] - row
    front = Front(network.front_start[period], size + network.sites, port + row, size, 1, size, network.sites)
    return front, port, row, ports


@inner
def factorise(network: Periods, factor: Factor, period: int) -> Front:
    """The corner holds the sites' response until the next period is factorised. A port's diagonal is inverted."""
    (front, port, row, ports), a, weight = _front(network, period), factor.fronts, network.weight[period]
    corner = corner_of(front)
    for k in range(front.stride * front.stride):
        a[at(front.start + k)] = 0
    for i in range(ports):
        start, losses = front.start + i * front.stride, network.losses[network.port[port + i]]
        for j in range(i, ports):
            a[at(start + j)] = weight * losses[network.port[at(port + j)]]
        for j in range(front.size - ports):
            a[at(start + ports + j)] = network.effect[network.port[port + i], network.row[at(row + j)]]
        stiffness = 1 / (abs(factor.diagonal[network.first_price + port + i]) + LEAST_FLEXIBILITY)
        factor.diagonal[network.first_price + port + i], factor.inverses[front.first_pivot + i] = stiffness, 1
        a[start + i] += stiffness
        site = i - ports + network.sites
        if site >= 0:
            a[start + front.size + site], a[corner + site * front.stride + site] = -stiffness, stiffness
    for i in range(ports, front.size):
        a[front.start + i * front.stride + i] = factor.diagonal[network.first_row + row + i - ports]
        factor.inverses[front.first_pivot + i] = -1
    eliminate(factor, front)
    for i in range(network.sites):
        for j in range(i):
            a[at(corner + i * front.stride + j)] = a[at(corner + j * front.stride + i)]
    return front


@inner
def reduce(network: Periods, coupling: Coupling, steps: Steps, factor: Factor, right: Floats) -> None:
    """Eliminate the network from a right-hand side."""
    v = factor.scratch
    for period in range(len(network.weight)):
        front, port, row, ports = _front(network, period)
        injection, price, rows = network.first_injection + port, network.first_price + port, network.first_row + row
        for i in range(ports):
            v[i] = right[at(injection + i)] - factor.diagonal[at(price + i)] * right[at(price + i)]
        for i in range(front.size - ports):
            v[at(ports + i)] = right[at(rows + i)]
        for i in range(ports - network.sites, ports):
            v[at(front.stride - ports + i)] = factor.diagonal[at(price + i)] * right[at(price + i)]
        forward(factor.fronts, factor.inverses, front, v)
        for i in range(ports):
            right[at(injection + i)] = v[i]
        for i in range(front.size - ports):
            right[at(rows + i)] = v[at(ports + i)]
        for k in range(len(coupling.slot)):
            felt = steps.table[at(coupling.strength[k] + period)] * v[at(front.size + coupling.site[k])]
            right[steps.unknown[at(coupling.slot[k] * steps.periods + period)]] += felt


@inner
def expand(network: Periods, coupling: Coupling, steps: Steps, factor: Factor, right: Floats, out: Floats) -> None:
    """Given the solution for the scenarios' rows and the joint unknowns, fill in the network's."""
    v = factor.scratch
    for period in range(len(network.weight) - 1, -1, -1):
        front, port, row, ports = _front(network, period)
        injection, price, rows = network.first_injection + port, network.first_price + port, network.first_row + row
        for i in range(ports):
            v[i] = right[at(injection + i)]
        for i in range(ports, front.stride):
            v[at(i)] = right[at(rows + i - ports)] if i < front.size else 0.0
        for k in range(len(coupling.slot)):
            moved = out[steps.unknown[at(coupling.slot[k] * steps.periods + period)]]
            v[at(front.size + coupling.site[k])] += steps.table[at(coupling.strength[k] + period)] * moved
        backward(factor.fronts, factor.inverses, front, v)
        for i in range(ports):
            moved = v[at(front.stride - ports + i)] if i >= ports - network.sites else 0.0
            out[at(injection + i)] = v[i]
            out[at(price + i)] = factor.diagonal[at(price + i)] * (moved - right[at(price + i)] - v[i])
        for i in range(front.size - ports):
            out[at(rows + i)] = v[at(ports + i)]
